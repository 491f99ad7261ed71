//! One record as an account. What is doubtful is refused, never guessed.

use accounts::account::Account;
use accounts::factors::MOST;
use accounts::sign_in::{Exported, check_imported_hash};
use rules::digest::short_fingerprint;
use rules::error::TargetProblem;
use rules::target::Target;
use rules::time::Timestamp;
use serde_json::Value;
use uuid::Uuid;

use super::records::{Cells, EMAIL, PHONE, Record};

const NICKNAME_LENGTH: usize = 64;

const EMAIL_VERIFIED: [&str; 4] = ["emailverified", "emailconfirmedat", "emailconfirmed", "emailverifiedat"];
const PHONE_VERIFIED: [&str; 4] = ["phoneverified", "phoneconfirmedat", "phoneconfirmed", "phoneverifiedat"];
const HASH: [&str; 4] = ["passwordhash", "encryptedpassword", "hashedpassword", "password"];

pub enum Row {
    Account(Box<Exported>),
    /// No fault of the file's, and nothing to import.
    LeftOut(&'static str),
}

pub fn parse(record: Record, default_region: Option<&str>, now: Timestamp) -> Result<Row, String> {
    match record {
        Record::Cells(cells) => of_cells(&cells, default_region, now),
        Record::Ours(line) => of_export(line),
        Record::Unreadable(why) => Err(why.to_owned()),
    }
}

/// `None` if there is no such column, and empty if the cell is.
fn cell<'a>(cells: &'a Cells, names: &[&str]) -> Option<&'a str> {
    let text = names.iter().find_map(|name| cells.get(*name))?;
    Some(if text.eq_ignore_ascii_case("null") || text == "\\N" { "" } else { text })
}

fn of_cells(cells: &Cells, default_region: Option<&str>, now: Timestamp) -> Result<Row, String> {
    let filled = |names: &[&str]| cell(cells, names).filter(|text| !text.is_empty());
    if filled(&["deletedat"]).is_some() || filled(&["isanonymous"]).and_then(is_yes) == Some(true) {
        return Ok(Row::LeftOut("the user is deleted or anonymous"));
    }
    let email = filled(&EMAIL).map(Target::email).transpose().map_err(|problem| cause("address", problem))?;
    // Supabase keeps every number with its country code.
    let region = default_region.filter(|_| !cells.contains_key("phoneconfirmedat"));
    let phone = filled(&PHONE).map(|text| phone(text, region)).transpose()?;
    if email.is_none() && phone.is_none() {
        return Err("it has neither an address nor a phone".to_owned());
    }
    let hash = filled(&HASH).map(|hash| check_imported_hash(hash).map(|()| hash)).transpose()?;
    let id =
        filled(&["id", "userid", "uuid"]).and_then(|id| id.parse().ok()).filter(|id: &Uuid| !id.is_nil());
    let mut account =
        Account::empty(id.unwrap_or_else(Uuid::new_v4), filled(&["createdat"]).and_then(date).unwrap_or(now));
    for target in [email, phone].into_iter().flatten() {
        if is_verified(cells, &target)? {
            account.prove(&target, now);
        }
    }
    if account.contact().is_none() {
        return Ok(Row::LeftOut("nothing in it is verified, so it owns nothing"));
    }
    account.password_hash = hash.filter(|_| account.email.is_some()).map(str::to_owned);
    account.nickname = filled(&["nickname", "displayname", "name"]).and_then(nickname);
    let is_banned = filled(&["banneduntil"]).is_some_and(|until| date(until).is_none_or(|until| until > now));
    account.disabled =
        is_banned || filled(&["blocked", "disabled"]).is_some_and(|text| is_yes(text) != Some(false));
    let given_id = id.map(|id| id.to_string()).unwrap_or_default();
    let content: Vec<&str> =
        account.targets().map(Target::address).chain(hash).chain([given_id.as_str()]).collect();
    account.imported_from = Some(short_fingerprint(&content));
    Ok(Row::Account(Exported::of(account).into()))
}

/// By its usual column, or else by every column that speaks of verifying and not of the other kind of target.
/// A file with none is taken to list only what was verified.
fn is_verified(cells: &Cells, target: &Target) -> Result<bool, String> {
    let (usual, other_kind) =
        if target.is_phone() { (PHONE_VERIFIED, &EMAIL[..]) } else { (EMAIL_VERIFIED, &PHONE[..]) };
    let has_any = |name: &str, words: &[&str]| words.iter().any(|word| name.contains(word));
    let may_say = |name: &&str| has_any(name, &["verif", "confirm"]) && !has_any(name, other_kind);
    let columns = match usual.into_iter().find(|name| cells.contains_key(*name)) {
        Some(name) => vec![name],
        None => cells.keys().map(String::as_str).filter(may_say).collect(),
    };
    columns.into_iter().try_fold(true, |so_far, name| {
        let is_negative = has_any(name, &["unverif", "unconfirm", "not", "pending", "need", "token", "sent"]);
        let said = cell(cells, &[name]).and_then(is_yes).filter(|_| !is_negative);
        Ok(said
            .ok_or(format!("{name} does not say whether it is verified: that takes true, false or a date"))?
            && so_far)
    })
}

fn of_export(line: Value) -> Result<Row, String> {
    if line["countersign"] != Exported::VERSION {
        return Err("it was exported by a later release".to_owned());
    }
    let mut exported: Exported =
        serde_json::from_value(line).map_err(|_| "it is not a whole line of an export")?;
    let (account, factors) = (&mut exported.account, &exported.factors);
    account.password_hash.as_deref().map(check_imported_hash).transpose()?;
    for (proven, is_phone) in [(&mut account.email, false), (&mut account.phone, true)] {
        let Some(proven) = proven else { continue };
        let address = proven.target.address();
        proven.target = if is_phone { Target::phone(address, None) } else { Target::email(address) }
            .map_err(|it| cause("target", it))?;
    }
    let ids: std::collections::BTreeSet<_> = factors
        .passkeys
        .iter()
        .map(|it| ("", &it.id))
        .chain(factors.identities.iter().map(|it| (it.provider.into(), &it.subject)))
        .collect();
    if factors.passkeys.len().max(factors.identities.len()) > MOST
        || ids.len() != factors.passkeys.len() + factors.identities.len()
    {
        return Err("its passkeys or identities repeat, or are too many".to_owned());
    }
    account.imported_from = Some(short_fingerprint(&[&account.id.to_string()]));
    Ok(Row::Account(exported.into()))
}

fn phone(text: &str, default_region: Option<&str>) -> Result<Target, String> {
    // Spreadsheets mark a cell as text in these ways.
    let text = text.trim_start_matches(['\'', '=']).trim_matches('"');
    if text.contains(['e', 'E']) && text.replace(',', ".").parse::<f64>().is_ok() {
        return Err("a spreadsheet has rounded the phone; format that column as text, and fill it in again"
            .to_owned());
    }
    let (as_typed, with_plus) =
        (Target::phone(text, default_region), Target::phone(&format!("+{text}"), None).ok());
    match (as_typed, with_plus.filter(|_| !text.starts_with(['+', '0']))) {
        (Ok(one), Some(other)) if one.address() != other.address() => {
            Err("the phone can be read with or without a country code; add its +".to_owned())
        }
        (Ok(phone), _) | (_, Some(phone)) => Ok(phone),
        (Err(problem), None) => Err(cause("phone", problem)),
    }
}

fn cause(what: &str, problem: TargetProblem) -> String {
    format!("the {what} is not usable: {}", <&str>::from(problem).replace('_', " "))
}

fn is_yes(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "t" | "1" | "yes" | "y" => Some(true),
        "false" | "f" | "0" | "no" | "n" | "" => Some(false),
        _ => date(text).map(|_| true),
    }
}

/// The day of a time such as `2024-05-01 12:00:00+00`.
fn date(text: &str) -> Option<Timestamp> {
    let day =
        time::Date::parse(text.get(..10)?, &time::format_description::well_known::Iso8601::DATE).ok()?;
    Some(Timestamp(day.midnight().assume_utc().unix_timestamp() * 1000))
}

/// On one line, and cut to the length that a nickname may have. It is not worth refusing an account for.
fn nickname(cell: &str) -> Option<String> {
    let words: Vec<&str> = cell.split(char::is_control).map(str::trim).filter(|it| !it.is_empty()).collect();
    let name: String = words.join(" ").chars().take(NICKNAME_LENGTH).collect();
    Some(name.trim_end().to_owned()).filter(|name| !name.is_empty())
}
