//! Results on stdout: text, tables and JSON.

use std::io::Write;

use anyhow::{Context, Result};
use serde::Serialize;

/// Prints `text` and a newline. Unlike `println!`, it makes a closed pipe an error, not a panic.
pub fn print(text: &str) -> Result<()> {
    writeln!(std::io::stdout(), "{text}").context("cannot write to standard output")
}

/// [`print()`], but on stderr if stdout carries data.
pub fn print_beside(text: &str, stdout_is_taken: bool) -> Result<()> {
    if stdout_is_taken {
        log::info!("{text}");
        return Ok(());
    }
    print(text)
}

/// Prints `value` as the one JSON object that `--json` promises.
pub fn print_json(value: &impl Serialize) -> Result<()> {
    print(&serde_json::to_string(value)?)
}

/// Lays `rows` out in columns under `headings`. Control characters in users' names are dropped.
pub fn table(headings: &[&str], rows: &[Vec<String>]) -> String {
    let printable = |cell: &str| cell.chars().filter(|c| !c.is_control()).collect::<String>();
    let mut lines = vec![headings.iter().map(|cell| printable(cell)).collect::<Vec<_>>()];
    lines.extend(rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()));
    let width = |column: usize| {
        lines.iter().filter_map(|line| line.get(column)).map(|cell| cell.chars().count()).max()
    };
    let widths: Vec<usize> = (0..headings.len()).filter_map(width).collect();
    let pad = |line: &Vec<String>| {
        let cells: Vec<String> =
            line.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}")).collect();
        cells.join("  ").trim_end().to_owned()
    };
    lines.iter().map(pad).collect::<Vec<_>>().join("\n")
}

/// A rate with its unit, such as `605.2 kbit/s`.
pub fn bit_rate(bps: f64) -> String {
    if bps >= 1e7 { format!("{:.2} Mbit/s", bps / 1e6) } else { format!("{:.1} kbit/s", bps / 1e3) }
}

/// `, 3 gaps` and so on, for each count that is not zero.
pub fn faults(counts: &[(u64, &str)]) -> String {
    counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!(", {count} {what}")).collect()
}
