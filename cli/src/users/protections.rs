//! What protected an account in the old system: a ban, and second factors. None may be lost on the way.

use accounts::factors::App;
use accounts::sign_in::Exported;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use rules::target::Target;
use rules::time::{DAY, Timestamp};
use serde_json::Value;
use totp_rs::Secret;

use super::cells::{Cells, is_yes, plain};
use super::dates;

const BANS: [&str; 7] = ["blocked", "disabled", "banned", "locked", "suspended", "deactivated", "inactive"];
const SECRET_LENGTHS: std::ops::RangeInclusive<usize> = 10..=128;

enum Factor {
    /// Its secret, in Base32.
    App(String),
    Phone(String),
    /// One that we do not have, or the bare word that there is one.
    Other,
}

/// Less a prefix that says nothing, as in `is_active` or `cognito:mfa_enabled`.
fn bare(name: &str) -> &str {
    let prefixes = ["cognito", "custom", "account", "user", "preferred", "is", "has"];
    prefixes.iter().fold(name, |name, prefix| name.strip_prefix(prefix).unwrap_or(name))
}

pub fn is_banned(cells: &Cells, now: Timestamp, notes: &mut Vec<String>) -> bool {
    let mut is_banned = false;
    for (name, text) in cells.names().map(|name| (bare(name), cells.get(name))).filter(|it| !it.1.is_empty())
    {
        is_banned |= match name {
            "active" | "enabled" => is_yes(text) == Some(false),
            "status" => BANS.contains(&plain(text).as_str()),
            _ if name.strip_suffix("until").is_some_and(|name| BANS.contains(&name)) => {
                // Only its day is read, so it lasts to the end of that.
                let lasts = dates::read(text).ok().is_none_or(|until| until.plus(DAY) > now);
                notes.extend(lasts.then(|| "its ban has no end here: support must lift it".to_owned()));
                lasts
            }
            _ => BANS.contains(&name.strip_suffix("at").unwrap_or(name)) && is_yes(text) != Some(false),
        };
    }
    is_banned
}

/// Any one of a user's second factors let them in, so keeping only some opens nothing. Keeping none would.
pub fn carry_second_factors(
    cells: &Cells,
    exported: &mut Exported,
    now: Timestamp,
    notes: &mut Vec<String>,
) -> Result<(), String> {
    let mut lost = Vec::new();
    for name in cells.names().filter(|name| is_about_second_factors(bare(name))) {
        for factor in factors_in(cells, name) {
            let is_only_word = matches!(factor, Factor::Other) && !cells.json(name)[0].is_object();
            if !carry(factor, exported, now) {
                lost.push((name, is_only_word));
            }
        }
    }
    if exported.factors.app.is_some() || exported.account.two_factor {
        let first = lost.iter().find(|(_, is_only_word)| !is_only_word);
        notes.extend(
            first.map(|(name, _)| format!("one of the second factors in {name} is not carried over")),
        );
        return Ok(());
    }
    lost.first().map_or(Ok(()), |(name, _)| {
        Err(format!("its second factor ({name}) cannot be carried over, and without it the account would be easier to open"))
    })
}

fn is_about_second_factors(name: &str) -> bool {
    let words = ["totp", "2fa", "twofactor", "twostep", "multifactor", "secondfactor", "otpsecret"];
    let is_a_time = ["modified", "updated"].iter().any(|word| name.contains(word));
    !is_a_time
        && (name.starts_with("mfa") || name.ends_with("mfa") || words.iter().any(|it| name.contains(it)))
}

fn factors_in(cells: &Cells, name: &str) -> Vec<Factor> {
    let (text, json) = (cells.get(name), cells.json(name));
    let says_none =
        is_yes(text) == Some(false) || ["off", "none", "disabled", "nomfa", ""].contains(&&*plain(text));
    match json.as_array().or(json["enrolledFactors"].as_array()) {
        Some(list) => list.iter().map(listed_factor).collect(),
        None if says_none => Vec::new(),
        None if name.ends_with("secret") => vec![Factor::App(text.to_owned())],
        // In Cognito's file that means a text to the user's verified phone.
        None if name == "cognitomfaenabled" && is_yes(cells.get("phonenumberverified")) == Some(true) => {
            vec![Factor::Phone(format!("+{}", cells.get("phonenumber").trim_start_matches('+')))]
        }
        None => vec![Factor::Other],
    }
}

/// An entry of Auth0's `mfa_factors`, or of Firebase's `mfaInfo` or `enrolledFactors`.
fn listed_factor(entry: &Value) -> Factor {
    let phone = [&entry["phone"]["value"], &entry["phoneInfo"], &entry["phoneNumber"]];
    match (entry["totp"]["secret"].as_str(), phone.into_iter().find_map(Value::as_str)) {
        (Some(secret), _) => Factor::App(secret.to_owned()),
        (_, Some(phone)) => Factor::Phone(phone.to_owned()),
        _ => Factor::Other,
    }
}

/// Says whether it is now on the account. There is room for one of each kind.
fn carry(factor: Factor, exported: &mut Exported, now: Timestamp) -> bool {
    let Exported { account, factors, totp_secret, .. } = exported;
    match factor {
        Factor::App(text) if factors.app.is_none() => {
            let secret = Secret::try_from_base32(text.replace([' ', '='], "").to_ascii_uppercase()).ok();
            let Some(secret) = secret.filter(|it| SECRET_LENGTHS.contains(&it.as_bytes().len())) else {
                return false;
            };
            *totp_secret = Some(BASE64_URL_SAFE_NO_PAD.encode(secret.as_bytes()));
            factors.app =
                Some(App { sealed_secret: String::new(), last_step: 0, recovery_codes: Vec::new() });
            true
        }
        Factor::Phone(text) if !account.two_factor && account.email.is_some() => {
            let Ok(phone) = Target::phone(&text, None) else { return false };
            account.prove(&phone, now);
            account.two_factor = true;
            true
        }
        _ => false,
    }
}
