//! The number that SMS to the United States must come from. A sender id does not work there.

use aws_sdk_sns::Client;
use aws_sdk_sns::types::{NumberCapability, PhoneNumberInformation as Number};
use runtime::Runtime;
use runtime::settings::ProviderName;

use super::finding::{Check, Finding};
use super::is_development;
use crate::aws::{Fault, ask};

const CHECK: Check = Check("sns.origination");
const SETTING: &str = "providers.sns.origination_number";
const REGISTER: &str = "Register a toll-free or 10DLC number in AWS End User Messaging, in this region, and wait until it is active. \
    Meanwhile, name another provider in channels.countries.US.sms.";

/// `None` if SNS sends nothing to the United States.
pub async fn examine(runtime: &Runtime, client: &Client) -> Option<Finding> {
    if !sns_serves_the_us(runtime) {
        return None;
    }
    let numbers = numbers(client).await;
    Some(match (runtime.settings.providers.sns.origination_number.as_deref(), numbers) {
        (Some(chosen), numbers) => chosen_number(chosen, &numbers.unwrap_or_default()),
        (None, Ok(numbers)) if numbers.iter().any(reaches_the_us) => {
            CHECK.ok("The account has an active number for SMS to the United States.")
        }
        (None, Ok(_)) => CHECK.problem(
            "SMS to the United States needs an origination number, and the account has no active one. A sender id does not work there.",
            REGISTER,
        ),
        (None, Err(fault)) => CHECK.failed(fault),
    })
}

fn sns_serves_the_us(runtime: &Runtime) -> bool {
    let is_allowed = match &runtime.settings.allowed_countries {
        Some(countries) => countries.iter().any(|country| country == "US"),
        None => is_development(runtime),
    };
    let list = |wanted| runtime.settings.channels.lists().find(|(key, ..)| key == wanted);
    let carriers = list("channels.countries.US.sms").or_else(|| list("channels.sms"));
    is_allowed && carriers.is_some_and(|(.., providers)| providers.contains(&ProviderName::Sns))
}

/// Every message names this number, so the account's others do not help.
fn chosen_number(chosen: &str, numbers: &[Number]) -> Finding {
    let listed = numbers.iter().find(|number| number.phone_number() == Some(chosen));
    let is_foreign = chosen.starts_with('+') && !chosen.starts_with("+1");
    match listed {
        Some(number) if reaches_the_us(number) => {
            CHECK.ok(format!("SMS to the United States comes from {chosen}."))
        }
        None if !is_foreign => CHECK.warning(
            format!("{SETTING} is {chosen}, which SNS did not confirm as one of this account's numbers."),
            "Compare it with `aws sns list-origination-numbers`, in this region.",
        ),
        _ => CHECK.problem(
            format!("{SETTING} is {chosen}, which is not an active SMS number in the United States."),
            format!("Set it to one that is. {REGISTER}"),
        ),
    }
}

fn reaches_the_us(number: &Number) -> bool {
    // The API's model fixes the case of neither.
    let is = |field: Option<&str>, wanted| field.is_some_and(|text| text.eq_ignore_ascii_case(wanted));
    is(number.status(), "active")
        && is(number.iso2_country_code(), "US")
        && number.number_capabilities().contains(&NumberCapability::Sms)
}

async fn numbers(client: &Client) -> Result<Vec<Number>, Fault> {
    let pages = client.list_origination_numbers().into_paginator().items().send();
    ask("sns:ListOriginationNumbers", pages.try_collect()).await
}
