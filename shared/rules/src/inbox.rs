//! The spellings that well-known mail providers deliver to one inbox.

/// `None` at any other domain, whose rules we cannot know.
pub fn of(address: &str) -> Option<String> {
    let (mailbox, domain) = address.split_once('@')?;
    let before = |mark| mailbox.split(mark).next().unwrap_or_default();
    let (untagged, name) = (before('+'), domain.split('.').next().unwrap_or_default());
    let is_national = |brands: &[&str]| brands.contains(&name) && is_suffix(&domain[name.len()..]);
    let (mailbox, provider) = match domain {
        "gmail.com" | "googlemail.com" => (untagged.replace('.', ""), "gmail.com"),
        "icloud.com" | "me.com" | "mac.com" => (untagged.to_owned(), "icloud.com"),
        "proton.me" | "protonmail.com" | "protonmail.ch" | "pm.me" => {
            (untagged.replace(['.', '-', '_'], ""), "proton.me")
        }
        _ if domain == "ya.ru" || is_national(&["yandex"]) => (untagged.replace('.', "-"), "yandex.ru"),
        // Yahoo's disposable addresses are a base name, a hyphen and a keyword.
        _ if domain == "ymail.com" || is_national(&["yahoo"]) => {
            (before('-').split('+').next()?.to_owned(), domain)
        }
        _ if is_national(&["outlook", "hotmail", "live"]) => (untagged.to_owned(), domain),
        "msn.com" | "fastmail.com" | "fastmail.fm" | "mail.ru" | "zoho.com" | "zohomail.com" => {
            (untagged.to_owned(), domain)
        }
        // Fastmail also takes anything@name.fastmail.com.
        _ => (
            name.to_owned(),
            domain
                .split_once('.')
                .map(|it| it.1)
                .filter(|it| ["fastmail.com", "fastmail.fm"].contains(it))?,
        ),
    };
    Some(format!("{mailbox}@{provider}"))
}

/// `.com`, `.fr`, `.co.uk`, `.com.br` and the like.
fn is_suffix(suffix: &str) -> bool {
    match suffix.split('.').skip(1).collect::<Vec<_>>()[..] {
        [top] => top == "com" || top.len() == 2,
        ["co" | "com", country] => country.len() == 2,
        _ => false,
    }
}
