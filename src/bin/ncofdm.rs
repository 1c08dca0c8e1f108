//! Allocates spectrum, runs experiments and looks after radios.

fn main() -> std::process::ExitCode {
    ncofdm::cli::toolbox_main()
}
