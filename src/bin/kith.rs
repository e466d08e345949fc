//! The server.

fn main() -> std::process::ExitCode {
    kith::kith()
}
