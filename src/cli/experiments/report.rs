//! `ncofdm report`.

use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::cli::console;
use crate::experiment::record::SUMMARY_FILE;
use crate::experiment::sweep::{Folder, PLAN_FILE};
use crate::report::{run, study, sweep};
use crate::study::record::Study;

/// Write report.html for a saved run, sweep or study, and print its path
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ncofdm report runs/paper-orbit-1")]
pub struct Arguments {
    /// The folder that ncofdm run, control, sweep or study wrote
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Print the path as one JSON object
    #[arg(long)]
    json: bool,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        let (folder, name) = (&self.folder, self.folder.display());
        let path = if folder.join(Study::FILE_NAME).exists() {
            study::rebuild(folder).map(|()| folder.join(study::REPORT_NAME))?
        } else if folder.join(SUMMARY_FILE).exists() {
            run::write(folder)?
        } else if folder.join(PLAN_FILE).exists() {
            sweep::write(&Folder::open(folder)?.outcome()?, folder)?
        } else if folder.is_dir() {
            bail!(
                "{name} holds neither a run ({SUMMARY_FILE}) nor a study ({}), nor a sweep",
                Study::FILE_NAME
            );
        } else {
            bail!("{name} is not a folder: give the one that --out named");
        };
        let path = path.display().to_string();
        if self.json {
            console::print_json(&serde_json::json!({ "report": path }))
        } else {
            console::print(&path)
        }
    }
}
