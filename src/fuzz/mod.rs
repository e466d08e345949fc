//! Fuzz targets for what Kith itself parses. `tests/fuzz/run.sh` drives them with libFuzzer, and the
//! test below with a fixed series of mutations. No shipped build contains this module.

mod envelopes;
mod names;
mod requests;

pub struct Target {
    pub name: &'static str,
    /// Panics if the input breaks a property.
    pub check: fn(&[u8]),
    /// Valid inputs to start from, and inputs that once failed.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub static TARGETS: [Target; 7] = [
    envelopes::CMS,
    requests::GOSSIP,
    envelopes::SEALED,
    envelopes::JWT,
    requests::PARAMETERS,
    names::REDIRECT_URI,
    names::DN,
];

fn texts(seeds: &[&str]) -> Vec<Vec<u8>> {
    seeds.iter().map(|seed| seed.as_bytes().to_vec()).collect()
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::TARGETS;

    const MUTATIONS: usize = 2000;
    /// Bytes that mean something in DER, CBOR, JSON, URLs or DNs.
    const SYNTAX: &[u8] = b"\0\x1b\x30\x5b\x7f\x80\x84\x9f\xbf\xff\n \"#%&+,./:=?@[\\{";

    #[test]
    fn every_target_holds_for_its_seeds_and_their_mutations() {
        for target in &TARGETS {
            let (seeds, mut rng) = ((target.seeds)(), Rng::with_seed(1));
            let mutated = (0..MUTATIONS).map(|turn| mutate(&seeds[turn % seeds.len()], &mut rng));
            for input in seeds.iter().cloned().chain(mutated) {
                let outcome = std::panic::catch_unwind(|| (target.check)(&input));
                assert!(
                    outcome.is_ok(),
                    "{}: b\"{}\"",
                    target.name,
                    input.escape_ascii()
                );
            }
        }
    }

    fn mutate(seed: &[u8], rng: &mut Rng) -> Vec<u8> {
        let mut input = seed.to_vec();
        for _ in 0..rng.usize(1..=4) {
            let start = rng.usize(..=input.len());
            let end = input.len().min(start + rng.usize(..3));
            let replacement = match rng.u8(..4) {
                0 => Vec::new(),
                1 => vec![rng.u8(..)],
                2 => vec![SYNTAX[rng.usize(..SYNTAX.len())]],
                _ => seed
                    .iter()
                    .skip(rng.usize(..=seed.len()))
                    .take(rng.usize(..16))
                    .copied()
                    .collect(),
            };
            input.splice(start..end, replacement);
        }
        input
    }
}
