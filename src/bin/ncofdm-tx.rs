//! Sends packets over one NC-OFDM link.

fn main() -> std::process::ExitCode {
    ncofdm::cli::tx_main()
}
