fn main() -> std::process::ExitCode {
    kith::kithctl()
}
