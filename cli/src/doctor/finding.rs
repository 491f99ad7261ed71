//! One thing that `doctor` saw. Anything short of healthy comes with its fix.

use serde::Serialize;
use serde_json::json;

use crate::aws::{Fault, HOW_TO_SIGN_IN};
use crate::outcome::{Exit, Report};
use crate::terminal::plain;

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    /// Codes still arrive.
    Warning,
    Problem,
    Unreachable,
}

#[derive(Serialize)]
pub struct Finding {
    check: &'static str,
    status: Status,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    fix: Option<String>,
}

impl Finding {
    pub fn had_no_reply(&self) -> bool {
        self.status == Status::Unreachable
    }
}

/// The name of a check, which stays the same for scripts to rely on.
#[derive(Clone, Copy)]
pub struct Check(pub &'static str);

impl Check {
    pub fn ok(self, message: impl ToString) -> Finding {
        Finding { check: self.0, status: Status::Ok, message: message.to_string(), fix: None }
    }

    pub fn warning(self, message: impl ToString, fix: impl ToString) -> Finding {
        Finding { status: Status::Warning, fix: Some(fix.to_string()), ..self.ok(message) }
    }

    pub fn problem(self, message: impl ToString, fix: impl ToString) -> Finding {
        Finding { status: Status::Problem, ..self.warning(message, fix) }
    }

    pub fn unreachable(self, message: impl ToString, fix: impl ToString) -> Finding {
        Finding { status: Status::Unreachable, ..self.warning(message, fix) }
    }

    pub fn failed(self, Fault { action, code }: Fault) -> Finding {
        match code {
            Some(code) => self.problem(
                format!("AWS refused {action}: {code}."),
                format!("Use credentials that allow {action}. If yours have expired, {HOW_TO_SIGN_IN}."),
            ),
            None => self.unreachable(
                format!("AWS did not answer {action}."),
                "Check the network, AWS_REGION and AWS_ENDPOINT_URL.",
            ),
        }
    }
}

pub fn report(findings: &[Finding]) -> Report {
    let count = |status| findings.iter().filter(|finding| finding.status == status).count();
    let (problems, warnings, unreachable) =
        (count(Status::Problem), count(Status::Warning), count(Status::Unreachable));
    let mut text = String::new();
    for Finding { check, status, message, fix } in findings {
        let status = match status {
            Status::Ok => "ok",
            Status::Warning => "warning",
            Status::Problem => "PROBLEM",
            Status::Unreachable => "NO REPLY",
        };
        text += &format!("{status:9} {check:16} {}\n", plain(message));
        if let Some(fix) = fix {
            text += &format!("{:26} Fix: {}\n", "", plain(fix));
        }
    }
    text += &format!("\nProblems: {problems}. Warnings: {warnings}. No reply: {unreachable}.");
    let exit = match (problems, unreachable) {
        (0, 0) => Exit::Done,
        (0, _) => Exit::Unreachable,
        _ => Exit::Refused,
    };
    Report { text, json: json!({"healthy": exit == Exit::Done, "findings": findings}), exit }
}
