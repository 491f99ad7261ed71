//! Undoes what keyboards and clipboards do to text.

use icu_normalizer::ComposingNormalizerBorrowed;
use icu_properties::props::{DefaultIgnorableCodePoint, GeneralCategory};
use icu_properties::{CodePointMapData, CodePointSetData};

/// Folds full-width and other compatibility forms, drops invisible marks, and trims.
pub fn visible(typed: &str) -> String {
    let ignorable = CodePointSetData::new::<DefaultIgnorableCodePoint>();
    let folded = ComposingNormalizerBorrowed::new_nfkc().normalize(typed);
    let shown = |c: &char| !ignorable.contains(*c) && category(*c) != GeneralCategory::Format;
    folded.chars().filter(shown).collect::<String>().trim().to_owned()
}

/// A digit of any script as ASCII; any other character as it is.
pub fn ascii_digit(c: char) -> char {
    let is_digit =
        |code: &u32| char::from_u32(*code).is_some_and(|c| category(c) == GeneralCategory::DecimalNumber);
    // Unicode keeps each script's digits in a run from 0 to 9, and some runs touch.
    match (0..=u32::from(c)).rev().take_while(is_digit).count() {
        0 => c,
        position => char::from(b'0' + ((position - 1) % 10) as u8),
    }
}

/// White space, or a dash of any kind.
pub fn is_spacer(c: char) -> bool {
    const MINUS_SIGN: char = '\u{2212}';
    // Japanese keyboards give this for the hyphen key.
    const LONG_VOWEL_MARK: char = '\u{30FC}';
    c.is_whitespace()
        || category(c) == GeneralCategory::DashPunctuation
        || c == MINUS_SIGN
        || c == LONG_VOWEL_MARK
}

/// An accent or a vowel sign that belongs to the letter before it.
pub fn is_combining(c: char) -> bool {
    matches!(category(c), GeneralCategory::NonspacingMark | GeneralCategory::SpacingMark)
}

fn category(c: char) -> GeneralCategory {
    CodePointMapData::<GeneralCategory>::new().get(c)
}
