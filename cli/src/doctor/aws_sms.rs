//! What keeps AWS End User Messaging from sending: the sandbox, the first spending limit, and a number that is not ready.

use aws_sdk_pinpointsmsvoicev2::Client;
use aws_sdk_pinpointsmsvoicev2::types::{
    AccountAttributeName, NumberCapability, NumberStatus, SpendLimitName,
};
use rules::target::Channel;
use runtime::Runtime;
use runtime::settings::ProviderName;

use super::finding::{Check, Finding};
use crate::aws::ask;

/// In dollars. A new account starts with one.
const SMALL_LIMIT: i64 = 1;

pub async fn examine(runtime: &Runtime) -> Vec<Finding> {
    let uses = |channel| runtime.settings.channels.uses_for(ProviderName::AwsSms, channel);
    if !runtime.settings.channels.uses(ProviderName::AwsSms) {
        return Vec::new();
    }
    let (client, settings) =
        (Client::new(&runtime.aws.config("PINPOINT_SMS_VOICE_V2")), &runtime.settings.providers.aws_sms);
    let text_from = settings.origination_identity.as_deref();
    let kinds = [
        (Channel::Sms, SpendLimitName::TextMessageMonthlySpendLimit, NumberCapability::Sms, text_from),
        (
            Channel::Voice,
            SpendLimitName::VoiceMessageMonthlySpendLimit,
            NumberCapability::Voice,
            settings.voice_origination_identity.as_deref().or(text_from),
        ),
    ];
    let mut findings = vec![sandbox(&client).await];
    for (_, limit, capability, from) in kinds.into_iter().filter(|(channel, ..)| uses(*channel)) {
        findings.push(spending(&client, limit).await);
        // A sender id or a pool is left to AWS to judge, and the dev server takes any number.
        if let Some(number) = from.filter(|from| from.starts_with('+') && !super::is_development(runtime)) {
            findings.push(origination(&client, number, capability).await);
        }
    }
    findings
}

async fn sandbox(client: &Client) -> Finding {
    let check = Check("aws_sms.sandbox");
    let account =
        match ask("sms-voice:DescribeAccountAttributes", client.describe_account_attributes().send()).await {
            Ok(account) => account,
            Err(fault) => return check.failed(fault),
        };
    let tier = account.account_attributes().iter().find(|it| it.name == AccountAttributeName::AccountTier);
    match tier.is_some_and(|tier| tier.value == "SANDBOX") {
        true => check.problem(
            "The account is in the sandbox: only verified numbers get a message.",
            "Ask AWS Support for production access to End User Messaging, in this region.",
        ),
        false => check.ok("The account is out of the sandbox."),
    }
}

async fn spending(client: &Client, name: SpendLimitName) -> Finding {
    let check = Check("aws_sms.spend");
    match ask("sms-voice:DescribeSpendLimits", client.describe_spend_limits().send()).await {
        Ok(all) => match all
            .spend_limits()
            .iter()
            .find(|limit| limit.name == name)
            .map(|limit| limit.enforced_limit)
        {
            Some(dollars) if dollars > SMALL_LIMIT => check.ok(format!("{name} is ${dollars}.")),
            dollars => check.warning(
                format!("{name} is ${}, and nothing is sent once that is spent.", dollars.unwrap_or(0)),
                "Ask AWS Support to raise the quota, then raise the limit in End User Messaging's console.",
            ),
        },
        Err(fault) => check.failed(fault),
    }
}

async fn origination(client: &Client, number: &str, capability: NumberCapability) -> Finding {
    let check = Check("aws_sms.number");
    let pages = client.describe_phone_numbers().into_paginator().items().send();
    let numbers = match ask("sms-voice:DescribePhoneNumbers", pages.try_collect()).await {
        Ok(numbers) => numbers,
        Err(fault) => return check.failed(fault),
    };
    let is_ready = numbers.iter().any(|it| {
        it.phone_number == number
            && it.status == NumberStatus::Active
            && it.number_capabilities.contains(&capability)
    });
    match is_ready {
        true => check.ok(format!("{number} is active for {capability}.")),
        false => check.problem(
            format!("{number} is not one of this account's active numbers for {capability}."),
            "Request one with that capability in this region, wait for its registration, and name it in providers.aws_sms.",
        ),
    }
}
