//! The secrets, and the root key in them.

use runtime::aws::Aws;
use runtime::environment::Environment;

use super::finding::{Check, Finding};
use crate::aws::{HOW_TO_RESTART, read_secret, secrets_manager};
use crate::config::SECRETS;

/// Puts the deployment's secrets in `environment`. Gives whether all could be read.
pub async fn load(aws: &Aws, environment: &mut Environment, findings: &mut Vec<Finding>) -> bool {
    let (check, mut all_read) = (Check("secrets"), true);
    if let Some(ids) = environment.get("OTP_SECRET_IDS").map(str::to_owned) {
        // A key in the operator's shell would hide that the deployment lacks it.
        for name in SECRETS.iter().chain(&["OTP_SECRET_IDS", "OTP_TOTP_KEY", "OTP_TOTP_KEY_PREVIOUS"]) {
            environment.set(name, "");
        }
        let client = secrets_manager(aws);
        for id in ids.split(',').map(str::trim) {
            let secret = read_secret(&client, id).await;
            all_read &= matches!(secret, Ok(Some(_)));
            findings.push(match secret {
                Ok(Some(variables)) => {
                    for (name, value) in variables {
                        environment.set_if_absent(&name, value);
                    }
                    check.ok(format!("{id} can be read."))
                }
                Ok(None) => check.problem(
                    format!("{id} is not a JSON object of strings."),
                    r#"Store it as {"NAME": "value"}, with every value in quotes."#,
                ),
                Err(fault) if fault.is_not_found() => check.problem(
                    format!("There is no secret {id} in this region."),
                    "Check --secret-ids and AWS_REGION against the stack.",
                ),
                Err(fault) => check.failed(fault),
            });
        }
    }
    findings.push(match all_read {
        true => root_key(environment),
        false => Check("secrets.root").warning(
            "The root key, start-up, providers' credentials and Telegram were not checked.",
            "Run doctor again once every secret can be read.",
        ),
    });
    findings.extend(all_read.then(|| sealing_key(environment)).flatten());
    all_read
}

/// `None` if no key is there and none need be.
fn sealing_key(environment: &Environment) -> Option<Finding> {
    let check = Check("secrets.totp");
    Some(match environment.check_sealing_keys() {
        Err(error) => check.problem(
            format!("The auth function will not start: {error}."),
            format!(
                "Put the old value back in the secret AuthSecretArn, and run {HOW_TO_RESTART}. Under a new key, no \
                 authenticator app that is already set up can be checked."
            ),
        ),
        Ok(()) if environment.get("OTP_TOTP_KEY_PREVIOUS").is_some() => check.warning(
            "A change of OTP_TOTP_KEY is under way.",
            "Run `countersign users reseal`, and then remove OTP_TOTP_KEY_PREVIOUS.",
        ),
        Ok(()) => environment.get("OTP_TOTP_KEY").map(|_| check.ok("OTP_TOTP_KEY is set, and long enough."))?,
    })
}

fn root_key(environment: &Environment) -> Finding {
    let check = Check("secrets.root");
    match environment.keyring() {
        Err(error) => check.problem(
            format!("No function will start: {error}."),
            format!(
                "Name the root secret with --secret-ids, give {} in it 32 or more random characters, and run {HOW_TO_RESTART}.",
                error.name
            ),
        ),
        Ok(_) if environment.get("OTP_SECRET_PREVIOUS").is_some() => check.warning(
            "A rotation is under way, so two root keys are accepted.",
            "Carry it through with `countersign rotate-secret`.",
        ),
        Ok(_) => check.ok("The root key is set, and long enough."),
    }
}
