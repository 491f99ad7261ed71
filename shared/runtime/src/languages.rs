//! Which of the languages on offer a reader wants, by CLDR's likely subtags and fallbacks.

use std::iter;

use icu_locale::fallback::LocaleFallbacker;
use icu_locale::subtags::language;
use icu_locale::{LanguageIdentifier, Locale, LocaleCanonicalizer, LocaleExpander};

pub const ENGLISH: &str = "en";
const MOST_CHOICES: usize = 10;

/// A tag in today's spelling, and the same with its likely script and region.
type Expanded = (LanguageIdentifier, LanguageIdentifier);

/// `pt-br` as `pt`.
pub fn primary(tag: &str) -> &str {
    tag.split(['-', '_']).next().unwrap_or_default()
}

/// `pt_BR` as `pt-br`.
pub fn normalise(tag: &str) -> String {
    tag.trim().replace('_', "-").to_ascii_lowercase()
}

/// Those of `offered` that suit `locale`, the most wanted first, and then English.
/// `locale` is one tag or a whole `Accept-Language` value. Most callers stop at the first, so each is found only when needed.
pub fn ranked<'a>(locale: &str, offered: Vec<&'a str>) -> impl Iterator<Item = &'a str> + use<'a> {
    let weighted = |choice: &str| {
        let (tag, weight) = choice.split_once(';').unwrap_or((choice, "q=1"));
        let weight: f32 = weight.trim().strip_prefix("q=")?.parse().ok()?;
        (weight > 0.0).then(|| (normalise(tag), weight))
    };
    let mut choices: Vec<(String, f32)> = locale.split(',').take(MOST_CHOICES).filter_map(weighted).collect();
    choices.sort_by(|a, b| b.1.total_cmp(&a.1));
    choices.into_iter().map(|(tag, _)| tag).chain([ENGLISH.to_owned()]).flat_map(move |wanted| {
        let (same, others): (Vec<&str>, _) = offered.iter().partition(|tag| normalise(tag) == wanted);
        same.into_iter().chain(iter::once_with(move || nearest_first(&wanted, others)).flatten())
    })
}

fn nearest_first<'a>(wanted: &str, offered: Vec<&'a str>) -> Vec<&'a str> {
    let wanted_as = expanded(wanted);
    let with_distance = |tag| Some((distance(wanted, wanted_as.as_ref(), &normalise(tag))?, tag));
    let mut near: Vec<_> = offered.into_iter().filter_map(with_distance).collect();
    near.sort_by_key(|(distance, _)| *distance);
    near.into_iter().map(|(_, tag)| tag).collect()
}

/// The language that most people in a country read.
pub fn of_country(country: &str) -> Option<String> {
    Some(format!("{}-{country}", expanded(&format!("und-{country}"))?.1.language))
}

/// Smaller is nearer. `None` for another language.
fn distance(wanted: &str, wanted_as: Option<&Expanded>, offered: &str) -> Option<(u8, usize)> {
    // Such as `zh` for `zh-TW`: perhaps in another script, and still better than English.
    let last_resort =
        wanted.strip_prefix(offered).filter(|rest| rest.starts_with('-')).map(|rest| (5, rest.len()));
    let (Some((wanted, wanted_fully)), Some((offered, offered_fully))) =
        (wanted_as, wanted_as.and_then(|_| expanded(offered)))
    else {
        return last_resort;
    };
    let mut parents =
        LocaleFallbacker::new().for_config(Default::default()).fallback_for(wanted_fully.into());
    let mut lineage = Vec::new();
    while !parents.get().is_unknown() {
        lineage.push((parents.get().language, parents.get().region));
        parents.step();
    }
    let place = lineage.iter().position(|parent| *parent == (offered.language, offered.region));
    match place {
        _ if wanted_fully.script != offered_fully.script => last_resort,
        // With no region asked for, the language's own entry comes before its likeliest region's.
        Some(_) if wanted.region.is_none() && offered.region.is_none() => Some((1, 0)),
        Some(place) => Some((2, place)),
        None if wanted.language != offered.language => None,
        None if expanded(offered.language.as_str())?.1.region == offered.region => Some((3, 0)),
        None => Some((4, 0)),
    }
}

fn expanded(tag: &str) -> Option<Expanded> {
    let mut locale: Locale = tag.parse().ok()?;
    LocaleCanonicalizer::new_common().canonicalize(&mut locale);
    // Norwegian is written as Bokmål unless it says otherwise, and CLDR keeps the two tags apart.
    if locale.id.language == language!("no") {
        locale.id.language = language!("nb");
    }
    let mut fully = locale.id.clone();
    LocaleExpander::new_common().maximize(&mut fully);
    Some((locale.id, fully))
}

/// A well-formed tag in its usual spelling: `pt_br` as `pt-BR`.
pub fn tag(text: &str) -> Option<String> {
    let id: LanguageIdentifier = normalise(text).parse().ok()?;
    Some(id.to_string()).filter(|tag| tag.len() <= 35 && !id.language.is_unknown())
}
