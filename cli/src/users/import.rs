//! Streams a file's rows into the table. A bad row is reported while the others go in.

use std::collections::HashMap;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;

use accounts::sign_in::{Exported, Imported, Transfers};
use futures_util::{StreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};
use runtime::Runtime;
use serde::Serialize;
use serde_json::json;

use super::passwords::FirebaseConfig;
use super::row::{Reader, Row};
use super::{records, table_fault};
use crate::outcome::{Exit, Outcome, Report, Stop};

const AT_ONCE: usize = 16;
/// The rest are only on standard error, so that memory stays bounded.
const PROBLEMS_IN_JSON: usize = 1000;

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Counts {
    imported: u64,
    already_there: u64,
    left_out: u64,
    refused: u64,
    problems: Vec<serde_json::Value>,
}

enum Verdict {
    /// With the notes on its row.
    Stored(Imported, Vec<String>),
    LeftOut(&'static str),
    Refused(String),
}

/// The targets and ids of the rows so far, as hashes, so that of two rows the first wins, in a dry run too.
#[derive(Default)]
struct Seen {
    hasher: RandomState,
    lines: HashMap<u64, u64>,
}

impl Seen {
    fn check(&mut self, Exported { account, .. }: &Exported, line: u64) -> Result<(), String> {
        let mut own: Vec<u64> =
            account.targets().map(|target| self.hasher.hash_one(target.address())).collect();
        own.push(self.hasher.hash_one(account.id));
        if let Some(earlier) = own.iter().find_map(|hash| self.lines.get(hash)) {
            return Err(format!("line {earlier} has the same address, phone or id"));
        }
        self.lines.extend(own.into_iter().map(|hash| (hash, line)));
        Ok(())
    }
}

pub async fn run(
    runtime: &Runtime,
    transfers: &Transfers,
    path: &Path,
    firebase: Option<&Path>,
    is_dry_run: bool,
) -> Outcome {
    let reader = Reader {
        default_region: runtime.settings.default_region.as_deref(),
        firebase: firebase.map(firebase_config).transpose()?,
        now: runtime.now(),
    };
    let unreadable = |error| Stop::usage(format!("{} cannot be read: {error}", path.display()));
    let file = File::open(path).map_err(unreadable)?;
    let style = ProgressStyle::with_template("{wide_bar} {percent} %, {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(file.metadata().map_err(unreadable)?.len()).with_style(style);
    let (mut seen, mut counts) = (Seen::default(), Counts::default());
    let rows = records::read(bar.wrap_read(file)).map_err(unreadable)?.map(|record| {
        let (line, record) = record.map_err(unreadable)?;
        let row = reader.parse(record);
        let first = |row| {
            if let Row::Account(it) = &row { seen.check(&it.exported, line).map(|()| row) } else { Ok(row) }
        };
        Ok::<_, Stop>((line, row.and_then(first)))
    });
    let mut verdicts = stream::iter(rows)
        .map(async |row| {
            let (line, row) = row?;
            Ok::<_, Stop>((line, store(runtime, transfers, row, is_dry_run).await?))
        })
        .buffered(AT_ONCE);
    while let Some(verdict) = verdicts.next().await {
        let (line, verdict) = verdict?;
        if let Some(note) = counts.add(line, verdict) {
            bar.suspend(|| eprintln!("line {line}: {note}"));
        }
    }
    bar.finish_and_clear();
    let Counts { imported, already_there, left_out, refused, .. } = counts;
    let did = if is_dry_run { "Would import" } else { "Imported" };
    let text = format!(
        "{did}: {imported}. Already there: {already_there}. Left out: {left_out}. Refused: {refused}."
    );
    Ok(Report {
        exit: if refused > 0 { Exit::Refused } else { Exit::Done },
        ..Report::new(text, json!(counts))
    })
}

fn firebase_config(path: &Path) -> Result<FirebaseConfig, Stop> {
    let text = std::fs::read_to_string(path).unwrap_or_default();
    FirebaseConfig::read(&text).ok_or_else(|| {
        let needed = "base64_signer_key, base64_salt_separator, rounds and mem_cost";
        Stop::usage(format!("{} must be UTF-8 text that gives {needed}", path.display()))
    })
}

async fn store(
    runtime: &Runtime,
    transfers: &Transfers,
    row: Result<Row, String>,
    is_dry_run: bool,
) -> Result<Verdict, Stop> {
    Ok(match row {
        Ok(Row::Account(row))
            if row.exported.totp_secret.is_some() && runtime.environment.get("OTP_TOTP_KEY").is_none() =>
        {
            Verdict::Refused("its authenticator app needs OTP_TOTP_KEY; use --stack".to_owned())
        }
        Ok(Row::Account(row)) => match transfers.import(row.exported, &row.origin, is_dry_run).await {
            Ok(imported) => Verdict::Stored(imported, row.notes),
            Err(rules::Error::InvalidToken) => {
                Verdict::Refused("its authenticator app's secret is damaged".to_owned())
            }
            Err(_) => return Err(table_fault(runtime)),
        },
        Ok(Row::LeftOut(why)) => Verdict::LeftOut(why),
        Err(why) => Verdict::Refused(why),
    })
}

impl Counts {
    /// Gives what there is to say about the row.
    fn add(&mut self, line: u64, verdict: Verdict) -> Option<String> {
        let (count, note) = match verdict {
            Verdict::Stored(Imported::New, notes) => {
                (&mut self.imported, (!notes.is_empty()).then(|| notes.join("; ")))
            }
            Verdict::Stored(Imported::Before, _) => (&mut self.already_there, None),
            Verdict::Stored(Imported::Taken, _) => (
                &mut self.refused,
                Some("an account already has its address, phone or id, and was left as it is".to_owned()),
            ),
            Verdict::LeftOut(why) => (&mut self.left_out, Some(format!("left out: {why}"))),
            Verdict::Refused(why) => (&mut self.refused, Some(why)),
        };
        *count += 1;
        let has_room = self.problems.len() < PROBLEMS_IN_JSON;
        self.problems
            .extend(note.as_ref().filter(|_| has_room).map(|cause| json!({"line": line, "cause": cause})));
        note
    }
}
