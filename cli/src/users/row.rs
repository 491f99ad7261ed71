//! One record as an account. What is doubtful is refused, never guessed.

use accounts::account::Account;
use accounts::factors::MOST;
use accounts::profile::nickname_from;
use accounts::sign_in::{Exported, Hash, Origin, normal_passkey_id};
use rules::digest::short_fingerprint;
use rules::error::TargetProblem;
use rules::target::Target;
use rules::time::Timestamp;
use serde_json::Value;
use uuid::Uuid;

use super::cells::{Cells, EMAIL, PHONE, is_yes};
use super::passwords::{self, FirebaseConfig};
use super::records::Record;
use super::{dates, metadata, protections};

const EMAIL_VERIFIED: &[&str] = &["emailverified", "emailconfirmedat", "emailconfirmed", "emailverifiedat"];
const PHONE_VERIFIED: &[&str] =
    &["phonenumberverified", "phoneverified", "phoneconfirmedat", "phoneconfirmed", "phoneverifiedat"];
/// Clerk lists what was verified.
const VERIFIED_EMAILS: &str = "verifiedemailaddresses";
const VERIFIED_PHONES: &str = "verifiedphonenumbers";
const ID: [&str; 5] = ["id", "userid", "uuid", "localid", "cognitousername"];

pub enum Row {
    Account(Box<Candidate>),
    /// No fault of the file's, and nothing to import.
    LeftOut(&'static str),
}

pub struct Candidate {
    pub exported: Exported,
    pub origin: Origin,
    /// What the row holds that the account will not.
    pub notes: Vec<String>,
}

pub struct Reader<'a> {
    pub default_region: Option<&'a str>,
    pub firebase: Option<FirebaseConfig>,
    pub now: Timestamp,
}

impl Reader<'_> {
    pub fn parse(&self, record: Record) -> Result<Row, String> {
        match record {
            Record::Cells(cells) => self.of_cells(&cells),
            Record::Ours(line) => of_export(line),
            Record::Unreadable(why) => Err(why.to_owned()),
        }
    }

    fn of_cells(&self, cells: &Cells) -> Result<Row, String> {
        if cells.first(&["deletedat"]).is_some() || is_yes(cells.get("isanonymous")) == Some(true) {
            return Ok(Row::LeftOut("the user is deleted or anonymous"));
        }
        let mut notes = Vec::new();
        let id = cells.first(&ID).and_then(|id| id.parse().ok()).filter(|id: &Uuid| !id.is_nil());
        let mut account = Account::empty(id.unwrap_or_else(Uuid::new_v4), self.created_at(cells, &mut notes));
        for target in self.verified_targets(cells, &mut notes)? {
            account.prove(&target, self.now);
        }
        let Some(contact) = account.contact() else {
            return Ok(Row::LeftOut("nothing in it is verified, so it owns nothing"));
        };
        let origin =
            id.map_or_else(|| Origin::named(cells.first(&ID).unwrap_or_default(), contact), Origin::id);
        let given_id = id.map(|id| id.to_string()).unwrap_or_default();
        let content = account.targets().map(Target::address).chain(cells.first(&passwords::COLUMNS));
        account.imported_from = Some(short_fingerprint(&Vec::from_iter(content.chain([given_id.as_str()]))));
        account.nickname =
            cells.first(&["nickname", "displayname", "name", "username"]).and_then(nickname_from);
        metadata::carry(cells, &mut account, &mut notes);
        account.disabled = protections::is_banned(cells, self.now, &mut notes);
        match passwords::hash(cells, self.firebase.as_ref()) {
            Ok(Some(_)) if account.email.is_none() => {
                notes.push(without_password("it has no verified address"))
            }
            Ok(hash) => account.password_hash = hash,
            Err(why) => notes.push(without_password(why)),
        }
        let mut exported = Exported::of(account);
        protections::carry_second_factors(cells, &mut exported, self.now, &mut notes)?;
        Ok(Row::Account(Candidate { exported, origin, notes }.into()))
    }

    fn created_at(&self, cells: &Cells, notes: &mut Vec<String>) -> Timestamp {
        let why = match cells.first(&["createdat", "datejoined"]).map(dates::read) {
            None => return self.now,
            Some(Ok(at)) => return at,
            Some(Err(dates::Problem::Ambiguous)) => {
                "is ambiguous, as its day and month could be either way round"
            }
            Some(Err(dates::Problem::Unknown)) => "cannot be read",
        };
        notes.push(format!("its date of creation {why}, so today's is used"));
        self.now
    }

    /// At most one of each kind.
    fn verified_targets(&self, cells: &Cells, notes: &mut Vec<String>) -> Result<Vec<Target>, String> {
        // Supabase keeps every number with its country code.
        let region = self.default_region.filter(|_| !cells.has("phoneconfirmedat"));
        let read = |kind, text: &str| match kind {
            "phone" => phone(text, region),
            _ => Target::email(text).map_err(|problem| cause(kind, problem)),
        };
        let (mut found, mut has_any) = (Vec::new(), false);
        for (kind, columns, list) in
            [("address", &EMAIL[..], VERIFIED_EMAILS), ("phone", &PHONE[..], VERIFIED_PHONES)]
        {
            let own = cells.first(columns).map(|text| read(kind, text)).transpose()?;
            let listed = cells.get(list).split(['|', ',']).map(str::trim).filter(|text| !text.is_empty());
            let mut verified = listed.map(|text| read(kind, text)).collect::<Result<Vec<_>, _>>()?;
            has_any |= own.is_some() || !verified.is_empty();
            if let Some(own) = own {
                if verified.contains(&own) || (!cells.has(list) && is_verified(cells, &own)?) {
                    verified.retain(|other| *other != own);
                    verified.insert(0, own);
                } else {
                    notes.push(format!("its {kind} is not verified, and is not imported"));
                }
            }
            notes.extend((verified.len() > 1).then(|| format!("only one verified {kind} is imported")));
            found.extend(verified.into_iter().next());
        }
        if has_any { Ok(found) } else { Err("it has neither an address nor a phone".to_owned()) }
    }
}

fn without_password(why: &str) -> String {
    format!("{why}, so it goes in without a password")
}

/// By its usual column, or else by every column that speaks of verifying and not of the other kind of target.
/// A file with none is taken to list only what was verified.
fn is_verified(cells: &Cells, target: &Target) -> Result<bool, String> {
    let (usual, other_kind) =
        if target.is_phone() { (PHONE_VERIFIED, &EMAIL[..]) } else { (EMAIL_VERIFIED, &PHONE[..]) };
    let has_any = |name: &str, words: &[&str]| words.iter().any(|word| name.contains(word));
    let may_say = |name: &&str| has_any(name, &["verif", "confirm"]) && !has_any(name, other_kind);
    let columns = match usual.iter().copied().find(|name| cells.has(name)) {
        Some(name) => vec![name],
        None => cells.names().filter(may_say).collect(),
    };
    columns.into_iter().try_fold(true, |so_far, name| {
        let is_negative = has_any(name, &["unverif", "unconfirm", "not", "pending", "need", "token", "sent"]);
        let said = is_yes(cells.get(name)).filter(|_| !is_negative);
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
    exported.factors.passkeys.iter_mut().for_each(|passkey| passkey.id = normal_passkey_id(&passkey.id));
    let (account, factors) = (&mut exported.account, &exported.factors);
    let unreadable = account.password_hash.as_deref().and_then(|hash| Hash::read(hash).err());
    account.password_hash.take_if(|_| unreadable.is_some());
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
    let (origin, notes) = (Origin::id(account.id), Vec::from_iter(unreadable.map(without_password)));
    Ok(Row::Account(Candidate { exported, origin, notes }.into()))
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
