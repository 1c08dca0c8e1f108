//! Flags that a node takes once for all its links, or as `L1=VALUE` for one of them.

use std::fmt::Display;
use std::str::FromStr;

use anyhow::{Result, ensure};

use crate::io::error::usage;
use crate::spectrum::Link;

#[derive(Clone, Debug, PartialEq)]
pub struct PerLink<T> {
    link: Option<Link>,
    pub value: T,
}

impl<T: FromStr<Err: Display>> FromStr for PerLink<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_link =
            |name: &str| name.strip_prefix(['L', 'l']).is_some_and(|number| number.parse::<u8>().is_ok());
        let (link, value) = match text.split_once('=').filter(|(name, _)| is_link(name)) {
            Some((name, value)) => (Some(name.parse::<Link>().map_err(|error| error.to_string())?), value),
            None => (None, text),
        };
        Ok(Self { link, value: value.parse().map_err(|error: T::Err| error.to_string())? })
    }
}

/// For each of `links`, its own value of `flag`, or else the one for all.
pub fn values_for<T: Clone>(links: &[Link], flag: &str, given: &[PerLink<T>]) -> Result<Vec<Option<T>>> {
    for (index, PerLink { link, .. }) in given.iter().enumerate() {
        let whom = link.map_or("all links".to_owned(), |link| link.to_string());
        let is_first = given[..index].iter().all(|earlier| earlier.link != *link);
        ensure!(is_first, usage(format!("{flag} is given twice for {whom}")));
        let applies = link.map_or(!links.is_empty(), |link| links.contains(&link));
        ensure!(
            applies,
            usage(format!(
                "{flag} is given for {whom}, but no such link goes that way here (see --send and --receive)"
            ))
        );
    }
    let value = |link: Option<Link>| given.iter().find(|one| one.link == link).map(|one| one.value.clone());
    Ok(links.iter().map(|&link| value(Some(link)).or_else(|| value(None))).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(links: &[Link], words: &[&str]) -> Result<Vec<Option<String>>> {
        values_for(links, "--input", &words.iter().map(|word| word.parse().unwrap()).collect::<Vec<_>>())
    }

    #[test]
    fn a_links_own_value_wins_and_none_goes_unused() {
        let both = [Link::L1, Link::L2];
        assert_eq!(values(&both, &["l2=b", "x=a"]).unwrap(), [Some("x=a".into()), Some("b".into())]);
        assert_eq!(values(&both, &["L1=a=b"]).unwrap(), [Some("a=b".into()), None]);
        assert!(values(&both, &["a", "b"]).is_err() && values(&both[..1], &["L2=a"]).is_err());
        assert!(values(&[], &["a"]).is_err() && "L99=a".parse::<PerLink<String>>().is_err());
    }
}
