//! The admin CLI.

fn main() -> std::process::ExitCode {
    kith::kithctl()
}
