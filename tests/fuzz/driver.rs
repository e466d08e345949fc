//! Feeds libFuzzer's inputs to the target that `FUZZ_TARGET` names. One program serves them all.
#![no_main]

use std::sync::LazyLock;

use kith::fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("FUZZ_TARGET").expect("FUZZ_TARGET is set");
    let target = TARGETS.iter().find(|target| target.name == name);
    target.expect("FUZZ_TARGET names a target")
});

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| (TARGET.check)(input));

fn write_seeds() {
    for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        let path = format!("corpus/{}/seed-{number}", TARGET.name);
        std::fs::write(path, seed).expect("the corpus folder is writable");
    }
}
