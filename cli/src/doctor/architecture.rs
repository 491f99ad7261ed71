//! Whether each function's binary was built for the processor that Lambda runs it on.
//! Lambda accepts any zip file, and a wrong one fails only when it is called.

use std::io::{Cursor, Read};

use zip::ZipArchive;

use super::finding::{Check, Finding};
use super::lambda::{Function, Lambda};

const CHECK: Check = Check("architecture");
const IN_EVERY_STACK: [&str; 6] = ["otp-request", "otp-verify", "otp-worker", "otp-tasks", "hooks", "admin"];
const OPTIONAL: [&str; 2] = ["auth", "twilio-compat"];

pub async fn examine(lambda: &Lambda, stack: &str) -> Vec<Finding> {
    let mut findings = Vec::new();
    for role in IN_EVERY_STACK.into_iter().chain(OPTIONAL) {
        let name = format!("{stack}-{role}");
        findings.push(match lambda.function(&name).await {
            Ok(function) => compare(lambda, &name, &function).await,
            Err(fault) if fault.is_not_found() && OPTIONAL.contains(&role) => continue,
            Err(fault) if fault.is_not_found() => CHECK.problem(
                format!("There is no function {name}."),
                "See the stack's events in CloudFormation, and deploy it again.",
            ),
            Err(fault) => CHECK.failed(fault),
        });
    }
    findings
}

async fn compare(lambda: &Lambda, name: &str, function: &Function) -> Finding {
    let Some(package) = lambda.package(function).await else {
        return CHECK.unreachable(
            format!("The code of {name} could not be downloaded."),
            "Check that the network lets you reach S3, where Lambda keeps it.",
        );
    };
    let wanted = function.architecture();
    let fix = format!(
        "Run `make deploy STAGE=<stage> ARCHITECTURE={wanted}`, and have CI's releases build for {wanted} too."
    );
    match built_for(&package) {
        Some(built) if built == wanted => CHECK.ok(format!("{name} is built for {wanted}, and runs on it.")),
        Some(built) => CHECK
            .problem(format!("{name} runs on {wanted} but is built for {built}, so it cannot start."), fix),
        None => CHECK.problem(format!("The code of {name} has no Linux binary named bootstrap."), fix),
    }
}

/// In Lambda's words. `None` unless the package has a `bootstrap` in ELF format.
fn built_for(package: &[u8]) -> Option<&'static str> {
    const X86_64: u16 = 62;
    const AARCH64: u16 = 183;
    // An ELF header, up to and including `e_machine`.
    let mut header = [0; 20];
    ZipArchive::new(Cursor::new(package)).ok()?.by_name("bootstrap").ok()?.read_exact(&mut header).ok()?;
    header.starts_with(b"\x7fELF").then(|| match u16::from_le_bytes([header[18], header[19]]) {
        X86_64 => "x86_64",
        AARCH64 => "arm64",
        _ => "another processor",
    })
}
