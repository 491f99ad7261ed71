//! SNS: the SMS sandbox and the spend limit. Under either, it reports success and sends nothing.

use aws_sdk_sns::Client;
use runtime::Runtime;
use runtime::settings::ProviderName;

use super::finding::{Check, Finding};
use super::origination;
use crate::aws::ask;

/// What a new account may spend in a month, in US dollars.
const STARTING_LIMIT: f64 = 1.0;

pub async fn examine(runtime: &Runtime) -> Vec<Finding> {
    let serves_no_phone = runtime.settings.allowed_countries.as_ref().is_some_and(Vec::is_empty);
    if serves_no_phone || !runtime.settings.channels.uses(ProviderName::Sns) {
        return Vec::new();
    }
    let client = Client::new(&runtime.aws.config("SNS"));
    let mut findings = vec![sandbox(&client).await, spend_limit(&client).await];
    findings.extend(origination::examine(runtime, &client).await);
    findings
}

async fn sandbox(client: &Client) -> Finding {
    let check = Check("sns.sandbox");
    match ask("sns:GetSMSSandboxAccountStatus", client.get_sms_sandbox_account_status().send()).await {
        Err(fault) => check.failed(fault),
        Ok(status) if status.is_in_sandbox => check.problem(
            "SNS is in its SMS sandbox: only verified numbers get a message.",
            "Ask to exit the SMS sandbox in SNS's console, under Text messaging, in this region.",
        ),
        Ok(_) => check.ok("SNS is out of the SMS sandbox."),
    }
}

async fn spend_limit(client: &Client) -> Finding {
    let check = Check("sns.spend-limit");
    let attributes = match ask("sns:GetSMSAttributes", client.get_sms_attributes().send()).await {
        Ok(answer) => answer.attributes.unwrap_or_default(),
        Err(fault) => return check.failed(fault),
    };
    let fix = "Ask AWS to raise the SMS spending quota, then run `aws sns set-sms-attributes --attributes MonthlySpendLimit=DOLLARS`.";
    match attributes.get("MonthlySpendLimit").and_then(|limit| limit.parse::<f64>().ok()) {
        Some(limit) if limit > STARTING_LIMIT => check.ok(format!("SMS may cost up to ${limit} a month.")),
        Some(limit) => check.problem(format!("SMS stops, with no error, after ${limit} a month."), fix),
        None => check.warning(
            "No spend limit is set, so the account's quota applies: $1 a month unless AWS raised it.",
            fix,
        ),
    }
}
