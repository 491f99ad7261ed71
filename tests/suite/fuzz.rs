//! Seeded random text through the parsers that we wrote: none panics, and what each accepts is in normal form.

use accounts::link::Link;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rules::code::Code;
use rules::pumping::Prefix;
use rules::target::Target;
use runtime::settings::Settings;

/// Damages each of `seeds` with a few insertions and deletions, of characters that parsers care about and of any others.
fn fuzz(seeds: &'static [&'static str], check: impl Fn(&str)) {
    let telling = prop::sample::select(
        "+0019@.:-_ ,;()<>\"=[]\r\n\u{0}\u{200B}\u{202E}\u{301}٣９＠。ßİﬃ𝟘x#".chars().collect::<Vec<_>>(),
    );
    let edits = prop::collection::vec(
        (any::<prop::sample::Index>(), prop::option::of(prop_oneof![3 => telling, 1 => any::<char>()])),
        0..5,
    );
    let cases = std::env::var("FUZZ_CASES").map_or(3000, |cases| cases.parse().unwrap());
    let config =
        Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    let run = |(seed, edits): (&str, Vec<(prop::sample::Index, Option<char>)>)| {
        let mut text: Vec<char> = seed.chars().collect();
        for (place, inserted) in edits {
            let place = place.index(text.len() + 1);
            text.splice(place..(place + usize::from(inserted.is_none())).min(text.len()), inserted);
        }
        check(&String::from_iter(text));
        Ok(())
    };
    TestRunner::new(config).run(&(prop::sample::select(seeds), edits), run).unwrap();
}

#[test]
fn a_target_is_plain_ascii_and_parses_to_itself() {
    let seeds = &[
        "+44 7400 123456",
        "07400123456",
        "+55 11 6123-4567",
        "+5215512345678",
        "+54 11 2345-6789",
        "+683 4002",
        "ana+x@example.com",
        "<a@bücher.example>",
    ];
    fuzz(seeds, |typed| {
        let Ok(target) = Target::either(typed, Some("GB")) else { return };
        assert!(target.address().bytes().all(|c| c.is_ascii_graphic() && !b"<>,;\"".contains(&c)));
        assert_eq!(Target::either(target.address(), None).as_ref(), Ok(&target));
        assert!(target.masked().contains('•') && Prefix::of(&target).is_some() == target.is_phone());
    });
}

#[test]
fn a_typed_code_has_no_space_and_only_ascii_digits() {
    fuzz(&["012345", "٠١٢ ٣٤٥", "AB-CD"], |typed| {
        let Ok(code) = Code::typed("code", typed) else { return };
        assert!(
            !code.reveal().is_empty()
                && !code.reveal().contains(|c: char| c.is_whitespace() || "٣９𝟘\u{200B}".contains(c))
        );
    });
}

#[test]
fn a_locale_always_ends_in_english_and_a_link_token_is_64_bytes() {
    fuzz(
        &["es-MX,es;q=0.9,*;q=0.1", "0123456789abcdef0123456789abcdefAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"],
        |text| {
            assert_eq!(ranked(text).last().unwrap(), "en");
            assert!(Link::read(text).is_none() || text.len() == 64);
        },
    );
}

#[test]
fn settings_load_or_name_their_fault() {
    let seeds = &[
        "app_name = \"é\"\nallowed_origins = [\"https://a.example:1\"]",
        "[contexts.a]\ncode_length = 10\nalphabet = \"0123\"",
        "limits.per_ip = [{ max = 900, seconds = 1 }]",
    ];
    fuzz(seeds, |text| assert!(Settings::parse(text).err().is_none_or(|error| !error.reason.is_empty())));
}

fn ranked(locale: &str) -> Vec<String> {
    runtime::languages::ranked(locale, vec!["en", "pt-br", "zh-hant"]).map(str::to_owned).collect()
}
