//! Receives one NC-OFDM link.

fn main() -> std::process::ExitCode {
    ncofdm::cli::rx_main()
}
