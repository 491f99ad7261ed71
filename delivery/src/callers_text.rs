//! Makes a caller's text safe to show in a message that bears the operator's name.

use rules::typed;

/// One line of words and amounts, from which no app can make a link.
///
/// Only listed characters are kept. A dot or a colon stays only as the one mark in a number such as `40.00`
/// or `9:30`, which rules out `example.com`, `192.0.2.1`, `tel:…` and a forged `@host #code` line.
pub fn plain(text: &str) -> String {
    let is_kept =
        |c: char| c.is_alphanumeric() || typed::is_combining(c) || ".:,-+%&'()$€£¥₹₽₺₦₩₪،".contains(c);
    let kept: String = typed::visible(text).chars().map(|c| if is_kept(c) { c } else { ' ' }).collect();
    let unlinked = kept
        .split_whitespace()
        .map(|word| if is_number(word) { word.to_owned() } else { word.replace(['.', ':'], " ") });
    unlinked.collect::<Vec<_>>().join(" ").split_whitespace().collect::<Vec<_>>().join(" ")
}

fn is_number(word: &str) -> bool {
    let parts: Vec<&str> = word.split(['.', ':']).collect();
    matches!(parts[..], [whole, part] if whole.ends_with(char::is_numeric) && part.starts_with(char::is_numeric))
}
