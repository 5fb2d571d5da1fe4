//! Damage that knows no format, but keeps enough of one to get past a parser's first checks.

use std::ops::Range;

use fastrand::Rng;

/// Values at the edges of amounts, dates and text, split at spaces.
const VALUES: &str = "0 -0 -1 0.00 1e3 1e-18 1e-19 1e32767 9999999999999.999999999 -9999999999999.99 10000000000000 \
    0.000000000000000001 170141183460469231731687303715884105727 4294967296 1.234,56 1,234.56 (1) 1970-01-01 \
    1969-12-31 2199-12-31 2026-02-30 700101 691231 1970-01-01T00:00:00Z 2199-12-31T23:59:59.999999999Z \
    2026-03-02T23:59:60+23:59 null true [] {} \\u0000 \\ud800 é € İ ٣ \u{202e} \u{1b} USD EUR JPY ETH";
const MARKS: &[u8] = b"\"\\{}[],:;|/<>&='-+.e09 \t\r\n\0\x80\xff";

pub fn mutation(samples: &[&[u8]], rng: &mut Rng) -> Vec<u8> {
    let mut input = samples[rng.usize(..samples.len())].to_vec();
    for _ in 0..1 << rng.u8(0..4) {
        let donor = if rng.bool() { input.clone() } else { samples[rng.usize(..samples.len())].to_vec() };
        let (at, from) = (rng.usize(..=input.len()), rng.usize(..=donor.len()));
        let (place, new) = match rng.u8(0..16) {
            0 => (at..at, vec![MARKS[rng.usize(..MARKS.len())]]),
            1 => (at..input.len().min(at + 1), vec![rng.u8(..)]),
            2 => (at..input.len().min(at + rng.usize(1..20)), Vec::new()),
            3 if rng.bool() => (at..input.len(), Vec::new()),
            3 => (at..at, donor[from..donor.len().min(from + rng.usize(1..20))].repeat(rng.usize(1..80))),
            4 => (line(&input, at), Vec::new()),
            5 | 6 => (line(&input, at).start..line(&input, at).start, donor[line(&donor, from)].to_vec()),
            7 => (word(&input, at), donor[word(&donor, from)].to_vec()),
            8..=10 => (word(&input, at), rng.choice(VALUES.split(' ').collect::<Vec<_>>()).unwrap().into()),
            // A word that follows the same text elsewhere, such as another status or another id.
            _ => {
                let place = word(&input, at);
                let before = &input[place.start.saturating_sub(8)..place.start];
                let found = rng.choice(memchr::memmem::find_iter(&donor, before).collect::<Vec<_>>());
                let Some(found) = found else { continue };
                (place, donor[word(&donor, found + before.len())].to_vec())
            }
        };
        input.splice(place, new);
    }
    input
}

fn around(bytes: &[u8], at: usize, is_inside: fn(&u8) -> bool) -> Range<usize> {
    at - bytes[..at].iter().rev().take_while(|byte| is_inside(byte)).count()
        ..at + bytes[at..].iter().take_while(|byte| is_inside(byte)).count()
}

fn word(bytes: &[u8], at: usize) -> Range<usize> {
    around(bytes, at, |byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte))
}

fn line(bytes: &[u8], at: usize) -> Range<usize> {
    let text = around(bytes, at, |byte| *byte != b'\n');
    text.start..bytes.len().min(text.end + 1)
}
