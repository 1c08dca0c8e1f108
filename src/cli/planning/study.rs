//! `ncofdm study`: section IV of the paper in one command.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::cli::console;
use crate::cli::status::progress_bar;
use crate::io::document;
use crate::report;
use crate::study::{Converters, DEFAULT_CONVERTERS, MAX_DRAWS, PAPER_SCENARIO, Plan};

const EXAMPLES: &str = "\
Examples:
  ncofdm study --out study
  ncofdm study --out mine --scenario mine.toml --draws 500 --seed 7";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The folder for the figures (SVG), their data (CSV), study.json and report.html
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Another network than the paper's, of up to 14 channels
    #[arg(long, value_name = "FILE.toml")]
    scenario: Option<PathBuf>,
    /// Other coefficients for Fig. 1 than the illustrative ones
    #[arg(long, value_name = "FILE.toml")]
    converter_power: Option<PathBuf>,
    /// How many draws of the fading to average over
    #[arg(long, value_name = "N", default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_DRAWS)))]
    draws: u32,
    /// The seed of the fading [default: the scenario's]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Print the content of study.json in place of the findings
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { out, scenario, converter_power, .. } = arguments;
    let plan = load(scenario.as_deref(), PAPER_SCENARIO, |text| Plan::new(text, arguments.seed))?;
    let converters = load(converter_power.as_deref(), DEFAULT_CONVERTERS, Converters::parse)?;
    let inputs: Vec<_> = scenario.iter().chain(converter_power).cloned().collect();
    let outputs: Vec<_> = report::study::file_names().map(|name| out.join(name)).collect();
    document::refuse_overwriting(&inputs, &outputs)?;
    std::fs::create_dir_all(out).with_context(|| format!("cannot create the folder {}", out.display()))?;

    let progress = progress_bar(arguments.draws as usize, "Fading draws");
    let study = plan.run(arguments.draws as usize, converters, || progress.inc(1));
    progress.finish_and_clear();
    let study = study?;

    report::study::write(&study, out)?;
    if arguments.json {
        console::print_json(&study)?;
    } else {
        console::print(&console::table(
            &report::study::FINDINGS_HEADINGS,
            &report::study::findings_table(&study),
        ))?;
    }
    log::info!("The report is {}", out.join(report::study::REPORT_NAME).display());
    ensure!(study.disagreements == 0, "{} allocations differ from brute force", study.disagreements);
    Ok(())
}

/// Parses the file at `path`, or the built-in text if there is none.
fn load<T>(path: Option<&Path>, built_in: &str, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    let Some(path) = path else { return parse(built_in) };
    parse(&document::read_text(path, document::CONFIG_LIMIT)?).with_context(|| path.display().to_string())
}
