//! SES's own list of addresses that bounced. It takes mail to one, sends nothing, and reports another bounce.

use aws_sdk_sesv2::Client;
use aws_sdk_sesv2::error::ProvideErrorMetadata;
use aws_sdk_sesv2::types::SuppressionListReason;
use rules::Error;
use rules::target::Target;
use runtime::settings::ProviderName;
use runtime::{Runtime, log};

/// A complaint stays: it does not stop our mail, and the account's other senders rely on it.
pub async fn lift_bounce(runtime: &Runtime, target: &Target) -> Result<(), Error> {
    if target.is_phone() || !sends_by_ses(runtime) {
        return Ok(());
    }
    let (ses, address) = (Client::new(&runtime.aws.config("SESV2")), target.address());
    let listed = unless_absent(ses.get_suppressed_destination().email_address(address).send().await)?;
    if listed
        .and_then(|it| it.suppressed_destination)
        .is_some_and(|it| it.reason == SuppressionListReason::Bounce)
    {
        unless_absent(ses.delete_suppressed_destination().email_address(address).send().await)?;
    }
    Ok(())
}

/// A stack with no sender may be in a region that has no SES.
fn sends_by_ses(runtime: &Runtime) -> bool {
    let Runtime { settings, environment, .. } = runtime;
    settings.channels.uses(ProviderName::Ses)
        && (settings.providers.ses.from.is_some() || environment.get("OTP_EMAIL_FROM").is_some())
}

fn unless_absent<T>(answer: Result<T, impl ProvideErrorMetadata>) -> Result<Option<T>, Error> {
    match answer {
        Ok(answer) => Ok(Some(answer)),
        Err(error) if error.code() == Some("NotFoundException") => Ok(None),
        Err(error) => {
            log::note_fault(format!("ses suppression list: {}", error.code().unwrap_or("no reply")));
            Err(Error::Unavailable)
        }
    }
}
