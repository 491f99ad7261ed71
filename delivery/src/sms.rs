//! What fits in one SMS part. A second part doubles the price.

/// GSM 03.38's basic table, less its ASCII letters and digits.
const GSM_BASIC: &str = "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./:;<=>?¡ÄÖÑÜ§¿äöñüà";
/// These take two places each.
const GSM_EXTENDED: &str = "^{}\\[~]|€";
/// The letters of French, Portuguese and Spanish that GSM lacks, and what a text has in their place.
const ACCENTED: [&str; 2] = ["áâãçêëíîïóôõúûÁÀÂÃÈÊÍÎÓÔÕÚ", "aaaceeiiiooouuAAAAEEIIOOOU"];
const SENTENCE_ENDS: [&str; 5] = [". ", ".\n", "। ", "।\n", "。"];
/// The most that Android's SMS Retriever reads.
pub const ANDROID_BYTES: usize = 140;

pub fn is_one_part(text: &str) -> bool {
    let places = |c: char| match c {
        _ if c.is_ascii_alphanumeric() || GSM_BASIC.contains(c) => Some(1),
        _ => GSM_EXTENDED.contains(c).then_some(2),
    };
    // One character outside the table turns the whole text into UCS-2.
    match text.chars().map(places).sum::<Option<usize>>() {
        Some(places) => places <= 160,
        None => text.encode_utf16().count() <= 70,
    }
}

/// As much of a notice as fits in one part: all of it, or that without its accents, or else its first sentences.
/// What is left must still name `app_name`. If nothing does, the whole is given.
pub fn shortened(text: &str, app_name: &str) -> String {
    let ends = SENTENCE_ENDS.iter().flat_map(|end| text.match_indices(end).map(|(at, end)| at + end.len()));
    let starts =
        ends.chain([text.len()]).map(|end| text[..end].trim_end()).filter(|it| it.contains(app_name));
    let spellings = starts.flat_map(|start| [without_accents(start), start.to_owned()]);
    // Of two that are as long, this takes the later.
    spellings
        .filter(|it| is_one_part(it))
        .max_by_key(|it| it.chars().count())
        .unwrap_or_else(|| text.to_owned())
}

fn without_accents(text: &str) -> String {
    let plain =
        |c| ACCENTED[0].chars().zip(ACCENTED[1].chars()).find(|pair| pair.0 == c).map_or(c, |pair| pair.1);
    text.chars().map(plain).collect()
}
