//! What a stack says of itself, so that its name is all that `doctor` needs.

use std::path::Path;

use runtime::environment::Environment;

use super::finding::{Check, Finding};
use super::lambda::Lambda;
use crate::config;
use crate::outcome::Stop;

const CHECK: Check = Check("stack");
const VARIABLES: [&str; 6] =
    ["OTP_TABLE", "OTP_SECRET_IDS", "OTP_EMAIL_FROM", "OTP_PUBLIC_URL", "OTP_ENV", "OTP_ACCOUNTS"];

/// The name becomes part of a URL, so it is held to CloudFormation's own rule.
pub fn check_name(stack: &str) -> Result<(), Stop> {
    let is_name = stack.starts_with(|first: char| first.is_ascii_alphabetic())
        && stack.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '-');
    is_name.then_some(()).ok_or_else(|| {
        Stop::usage("--stack takes a stack's name: a letter, then letters, digits and hyphens")
    })
}

/// Puts the variables of the stack's `otp-request` in `environment`. `Err` says why it could not.
pub async fn load(lambda: &Lambda, stack: &str, environment: &mut Environment) -> Result<Finding, Finding> {
    let name = format!("{stack}-otp-request");
    let function = lambda.function(&name).await.map_err(|fault| match fault.is_not_found() {
        true => CHECK.problem(
            format!("There is no function {name} in this region."),
            "Check --stack and AWS_REGION, or deploy the stack.",
        ),
        false => CHECK.failed(fault),
    })?;
    if function.variable("OTP_TABLE").is_none() {
        return Err(CHECK.problem(
            format!("{name} shows no OTP_TABLE among its variables."),
            "Check --stack. If a KMS key of yours encrypts the variables, use credentials that allow kms:Decrypt.",
        ));
    }
    // Even the empty ones: a value in the operator's shell would hide that the deployment lacks it.
    for variable in VARIABLES {
        environment.set(variable, function.variable(variable).unwrap_or_default());
    }
    // Only `auth` names the secret of authenticator apps. If it cannot be read, the check of its architecture says so.
    let auth = lambda.function(&format!("{stack}-auth")).await.unwrap_or_default();
    if let Some(ids) = auth.variable("OTP_SECRET_IDS") {
        environment.set("OTP_SECRET_IDS", ids);
        environment.set("OTP_STACK", stack);
    }
    Ok(CHECK.ok(format!("The variables of {name} can be read.")))
}

/// The file that `make deploy` takes for the stack's stage.
pub fn settings_file(environment: &Environment) -> Result<String, Stop> {
    let of_stage = format!("config/{}.toml", environment.get("OTP_ENV").unwrap_or("production"));
    let found = [of_stage.as_str(), config::DEFAULT_PATH].into_iter().find(|path| Path::new(path).exists());
    found.map(str::to_owned).ok_or_else(|| {
        Stop::usage(format!(
            "neither {of_stage} nor {} is here; run this in the repository, or name the settings file with --config",
            config::DEFAULT_PATH
        ))
    })
}
