//! A seeded mutation fuzzer for everything that reads outside input. `docs/explanation/testing.md` says how to
//! run it for longer. The archives' part is beside their reader, which is private to `intake`.

mod messages;
mod mutate;
mod signatures;
mod statements;

use fastrand::Rng;

/// Gives `check` each sample, and then `cases` mutations. It asserts the properties, and says
/// whether the input was accepted.
pub fn run(samples: &[impl AsRef<[u8]>], cases: u64, check: impl Fn(&[u8]) -> bool) {
    let setting = |name: &str| std::env::var(name).map_or(1, |value| value.parse::<u64>().unwrap());
    let (mut rng, cases) = (Rng::with_seed(setting("FUZZ_SEED")), cases * setting("FUZZ_TIMES"));
    let samples: Vec<&[u8]> = samples.iter().map(AsRef::as_ref).collect();
    let is_accepted = |input: &[u8]| {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(input)))
            .unwrap_or_else(|_| panic!("the input was b\"{}\"", input.escape_ascii()))
    };
    for sample in &samples {
        assert!(is_accepted(sample), "the sample is refused: {}", sample.escape_ascii());
    }
    let accepted = (0..cases).filter(|_| is_accepted(&mutate::mutation(&samples, &mut rng))).count() as u64;
    println!("{accepted} of {cases} mutations were accepted");
    assert!((cases / 50..cases).contains(&accepted), "mutations should fall on both sides of what is accepted");
}
