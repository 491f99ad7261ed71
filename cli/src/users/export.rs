//! Going through every account: to write it out, or to seal its secret again.

use std::io::{BufWriter, Write};
use std::path::Path;

use accounts::account::Account;
use accounts::sign_in::Transfers;
use runtime::Runtime;
use serde_json::json;
use tempfile::NamedTempFile;

use super::table_fault;
use crate::outcome::{Outcome, Report, Stop};
use crate::terminal;

const NO_KEY: &str = "an authenticator app's secret cannot be opened; use --stack, or set OTP_TOTP_KEY and any OTP_TOTP_KEY_PREVIOUS";

async fn each_account(
    runtime: &Runtime,
    transfers: &Transfers,
    mut visit: impl AsyncFnMut(Account) -> Result<(), Stop>,
) -> Result<(), Stop> {
    let mut after = None;
    loop {
        let (accounts, next) = transfers.page(after).await.map_err(|_| table_fault(runtime))?;
        for account in accounts {
            visit(account).await?;
        }
        let Some(next) = next else { return Ok(()) };
        after = Some(next);
    }
}

pub async fn run(runtime: &Runtime, transfers: &Transfers, file: Option<&Path>) -> Outcome {
    let Some(path) = file else {
        // Standard output holds the accounts and nothing else.
        return write_all(runtime, transfers, std::io::stdout()).await.map(|_| Report::silent());
    };
    let partial = partial_file(path).map_err(unwritable)?;
    let count = write_all(runtime, transfers, partial.as_file()).await?;
    partial.persist_noclobber(path).map_err(|failed| unwritable(failed.error))?;
    Ok(Report::new(format!("Exported {count} accounts."), json!({"exported": count})))
}

async fn write_all(runtime: &Runtime, transfers: &Transfers, sink: impl Write) -> Result<u64, Stop> {
    let (mut sink, mut count) = (BufWriter::new(sink), 0);
    each_account(runtime, transfers, async |account| {
        count += 1;
        let exported = transfers.export(account).map_err(|_| Stop::usage(NO_KEY))?;
        writeln!(sink, "{}", terminal::json(&json!(exported))).map_err(unwritable)
    })
    .await?;
    sink.flush().map(|()| count).map_err(unwritable)
}

pub async fn reseal(runtime: &Runtime, transfers: &Transfers) -> Outcome {
    let mut count = 0_u64;
    each_account(runtime, transfers, async |account| {
        if account.factors.app.is_none() {
            return Ok(());
        }
        transfers.export(account.clone()).map_err(|_| Stop::usage(NO_KEY))?;
        count += 1;
        transfers.reseal(account.id).await.map_err(|_| table_fault(runtime))
    })
    .await?;
    Ok(Report::new(format!("Sealed {count} secrets under the current key."), json!({"resealed": count})))
}

fn unwritable(error: std::io::Error) -> Stop {
    Stop::usage(format!("the export cannot be written: {error}"))
}

/// Beside `path`, and readable only by its owner. It is deleted unless the export ends well.
fn partial_file(path: &Path) -> std::io::Result<NamedTempFile> {
    if path.try_exists()? {
        return Err(std::io::Error::other("the file already exists"));
    }
    NamedTempFile::with_suffix_in(".partial", std::path::absolute(path)?.parent().unwrap_or(path))
}
