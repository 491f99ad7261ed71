//! What a command has to say, as text and as JSON, and the exit code that goes with it.

use std::io::Write;
use std::process::ExitCode;

use runtime::StartError;
use serde_json::{Value, json};

use crate::terminal;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    /// The other side said no, or a check found problems.
    Refused = 1,
    /// Bad arguments or settings. `clap` exits with the same code.
    Usage = 2,
    Unreachable = 3,
}

pub type Outcome = Result<Report, Stop>;

pub struct Report {
    pub text: String,
    pub json: Value,
    pub exit: Exit,
}

/// Why a command did not do its work.
pub struct Stop {
    pub exit: Exit,
    pub message: String,
    /// In the shape of the API's `error`.
    pub error: Value,
}

impl Report {
    /// For a command that has written its own output.
    pub fn silent() -> Self {
        Self::new("", Value::Null)
    }

    pub fn new(text: impl Into<String>, json: Value) -> Self {
        Self { text: text.into(), json, exit: Exit::Done }
    }
}

impl Stop {
    pub fn refused(message: impl ToString) -> Self {
        Self::new(Exit::Refused, "CLI_REFUSED", message.to_string())
    }

    pub fn usage(message: impl ToString) -> Self {
        Self::new(Exit::Usage, "CLI_USAGE", message.to_string())
    }

    pub fn unreachable(message: impl ToString) -> Self {
        Self::new(Exit::Unreachable, "CLI_UNREACHABLE", message.to_string())
    }

    fn new(exit: Exit, code: &str, message: String) -> Self {
        Self { exit, error: json!({"code": code, "message": message}), message }
    }
}

impl From<StartError> for Stop {
    fn from(error: StartError) -> Self {
        Self::usage(error)
    }
}

pub fn print(outcome: Outcome, as_json: bool) -> ExitCode {
    let (mut out, mut err) = (std::io::stdout(), std::io::stderr());
    // A reader that has gone, as `head` does, changes nothing about what the command did.
    let _ = match &outcome {
        Ok(report) if report.json.is_null() => Ok(()),
        Ok(report) if as_json => writeln!(out, "{}", terminal::json(&report.json)),
        Ok(report) => report.text.lines().try_for_each(|line| writeln!(out, "{}", terminal::plain(line))),
        Err(stop) if as_json => writeln!(out, "{}", terminal::json(&json!({"error": stop.error}))),
        Err(stop) => writeln!(err, "countersign: {}", terminal::plain(&stop.message)),
    };
    ExitCode::from(outcome.map_or_else(|stop| stop.exit, |report| report.exit) as u8)
}
