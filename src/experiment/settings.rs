//! Other values for an experiment file's keys.
//!
//! A key is a path such as `air.path_loss.snr_db`. At a list of tables, the next part picks entries by their `name`
//! or one by its place from 0, as in `link.L1.mcs` and `air.interferer.0.inr_db`. Any other part goes to every entry.

use anyhow::Result;
use toml::{Table, Value};

use super::file::Experiment;
use crate::io::document::parse_toml;
use crate::io::error::usage;

/// A key and its value.
pub type Setting = (String, Value);

impl Experiment {
    /// The experiment that its file would be with these `settings`.
    pub fn with_settings(&self, settings: &[Setting]) -> Result<Self> {
        if settings.is_empty() {
            return Ok(self.clone());
        }
        let mut file = Value::Table(parse_toml(&self.text)?);
        for (key, value) in settings {
            let path: Vec<&str> = key.split(['.', '[', ']']).filter(|part| !part.is_empty()).collect();
            set(&mut file, &path, value).map_err(|cause| usage(format!("{key}: {cause}")))?;
        }
        let mut experiment = Self::parse(&toml::to_string(&file)?).map_err(|error| {
            let given: Vec<String> = settings.iter().map(|(key, value)| format!("{key} = {value}")).collect();
            // The line is of a text that the user has never seen.
            let cause = format!("{error:#}");
            let cause = cause
                .split_once(": ")
                .filter(|(line, _)| line.starts_with("line "))
                .map_or(&*cause, |parts| parts.1);
            usage(format!("with {}: {cause}", given.join(", ")))
        })?;
        experiment.folder.clone_from(&self.folder);
        experiment.air.locate_recordings(&self.folder);
        if experiment.name.is_empty() {
            experiment.name.clone_from(&self.name);
        }
        Ok(experiment)
    }
}

fn set(place: &mut Value, path: &[&str], value: &Value) -> Result<(), String> {
    let Some((&part, rest)) = path.split_first() else {
        *place = value.clone();
        return Ok(());
    };
    match place {
        Value::Table(table) => set(table.entry(part).or_insert(Table::new().into()), rest, value),
        Value::Array(entries) => {
            let is_named = |entry: &Value| entry.get("name").and_then(Value::as_str) == Some(part);
            let count = entries.len();
            match part.parse::<usize>() {
                _ if entries.iter().any(is_named) => entries
                    .iter_mut()
                    .filter(|entry| is_named(entry))
                    .try_for_each(|entry| set(entry, rest, value)),
                Ok(index) => set(
                    entries.get_mut(index).ok_or(format!("the list has only {count} entries"))?,
                    rest,
                    value,
                ),
                Err(_) if count == 0 => Err("the list is empty".to_owned()),
                Err(_) => entries.iter_mut().try_for_each(|entry| set(entry, path, value)),
            }
        }
        _ => Err(format!("{place} has no key {part}")),
    }
}
