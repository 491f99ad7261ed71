//! Going through every account: to write it out, or to seal its secret again.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use accounts::account::Account;
use accounts::sign_in::Transfers;
use runtime::Runtime;
use serde_json::json;

use super::table_fault;
use crate::outcome::{Outcome, Report, Stop};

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
    let unwritable = |error| Stop::usage(format!("the export cannot be written: {error}"));
    let sink: Box<dyn Write> = match file {
        Some(path) => Box::new(private_file(path).map_err(unwritable)?),
        None => Box::new(std::io::stdout()),
    };
    let (mut sink, mut count) = (BufWriter::new(sink), 0_u64);
    each_account(runtime, transfers, async |account| {
        count += 1;
        writeln!(sink, "{}", json!(transfers.export(account).map_err(|_| Stop::usage(NO_KEY))?))
            .map_err(unwritable)
    })
    .await?;
    sink.flush().map_err(unwritable)?;
    // With no file, standard output holds the accounts and nothing else.
    Ok(file.map_or(Report::silent(), |_| {
        Report::new(format!("Exported {count} accounts."), json!({"exported": count}))
    }))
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

fn private_file(path: &Path) -> std::io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path)
}
