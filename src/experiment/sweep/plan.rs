//! What a sweep runs.

use std::str::FromStr;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use toml::Value;

use crate::experiment::{Emulation, Experiment, Setting};
use crate::io::error::usage;

pub(super) const VERSION: u32 = 1;
pub const MOST_RUNS: usize = 10_000;

/// A key, and the values that it takes in turn.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    pub key: String,
    /// As they were typed: each is TOML, or else a string.
    pub values: Vec<String>,
}

impl FromStr for Axis {
    type Err = String;

    /// `KEY=V1,V2`. A comma within brackets or quotes belongs to its value.
    fn from_str(text: &str) -> Result<Self, String> {
        let (key, list) = text.split_once('=').ok_or("give KEY=V1,V2, such as air.path_loss.snr_db=10,20")?;
        let (mut depth, mut quote) = (0, None);
        let separates = |letter: char| {
            match (letter, quote) {
                (_, Some(_)) => quote = quote.filter(|&opening| opening != letter),
                ('"' | '\'', _) => quote = Some(letter),
                ('[' | '{', _) => depth += 1,
                (']' | '}', _) => depth -= 1,
                _ => return letter == ',' && depth == 0,
            }
            false
        };
        let (key, values): (_, Vec<String>) =
            (key.trim().to_owned(), list.split(separates).map(|value| value.trim().to_owned()).collect());
        match values
            .iter()
            .enumerate()
            .find(|(index, value)| value.is_empty() || values[..*index].contains(value))
        {
            _ if key.is_empty() => Err("the key is missing".to_owned()),
            _ if key == "seed" => Err("seeds are given with --seeds".to_owned()),
            Some(_) => Err("a value is empty or is given twice".to_owned()),
            None => Ok(Self { key, values }),
        }
    }
}

/// `1-20`, `3,5,8` or both, as a sorted list.
pub fn parse_seeds(text: &str) -> Result<Vec<u64>, String> {
    let mut seeds = Vec::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let range = first
            .trim()
            .parse::<u64>()
            .ok()
            .zip(last.trim().parse().ok())
            .filter(|(first, last)| first <= last);
        let (first, last) = range.ok_or(format!("{part:?} is neither a seed nor a range such as 1-20"))?;
        seeds.extend((first..=last).take(MOST_RUNS + 1));
        if seeds.len() > MOST_RUNS {
            return Err(format!("a sweep may have at most {MOST_RUNS} runs"));
        }
    }
    seeds.sort_unstable();
    seeds.dedup();
    Ok(seeds)
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub version: u32,
    /// The release of ncofdm that ran it.
    pub release: String,
    pub name: String,
    /// The experiment file's text.
    pub experiment: String,
    pub axes: Vec<Axis>,
    pub seeds: Vec<u64>,
}

impl Plan {
    pub fn new(experiment: &Experiment, axes: Vec<Axis>, seeds: Vec<u64>) -> Self {
        let (release, name) = (env!("CARGO_PKG_VERSION").to_owned(), experiment.name.clone());
        Self { version: VERSION, release, name, experiment: experiment.text.clone(), axes, seeds }
    }

    pub(super) fn check(&self) -> Result<()> {
        let runs =
            self.axes.iter().fold(self.seeds.len(), |runs, axis| runs.saturating_mul(axis.values.len()));
        ensure!(
            runs <= MOST_RUNS,
            usage(format!("that is {runs} runs, and a sweep may have at most {MOST_RUNS}"))
        );
        ensure!(runs > 0, usage("a sweep needs a seed, and a value for each key"));
        for (index, Axis { key, .. }) in self.axes.iter().enumerate() {
            ensure!(
                self.axes[..index].iter().all(|axis| axis.key != *key),
                usage(format!("{key} is given twice"))
            );
        }
        Ok(())
    }

    /// Each combination of values, the last axis changing fastest.
    pub fn variants(&self) -> Vec<Vec<&str>> {
        self.axes.iter().fold(vec![Vec::new()], |variants, axis| {
            let extended =
                |variant: Vec<_>| axis.values.iter().map(move |value| [&variant[..], &[&**value]].concat());
            variants.into_iter().flat_map(extended).collect()
        })
    }

    /// `base` for each of the variants. It fails unless every one of them can run.
    pub fn experiments(&self, base: &Experiment) -> Result<Vec<Experiment>> {
        self.check()?;
        let setting = |(axis, text): (&Axis, &str)| -> Setting {
            (axis.key.clone(), text.parse().unwrap_or_else(|_| Value::from(text)))
        };
        let experiment = |variant: Vec<&str>| {
            let experiment =
                base.with_settings(&self.axes.iter().zip(variant).map(setting).collect::<Vec<_>>())?;
            Emulation::air(&experiment).map(|_| experiment)
        };
        self.variants().into_iter().map(experiment).collect()
    }
}
