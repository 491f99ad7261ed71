//! How a code's route is chosen, and what each route costs.

use std::collections::BTreeMap;

use rules::history::Route;
use rules::target::{Channel, Target};
use serde::Deserialize;

use super::{Context, Settings};

pub(super) const ANY_COUNTRY: &str = "default";

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Routing {
    pub strategy: Strategy,
    /// What `"channel": "auto"` may use.
    pub auto: Vec<Channel>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Strategy {
    Listed,
    Learned,
}

/// Channel → provider → a country, or `default` → the price of one message.
/// The keys are text, or the error for a bad price could not name them.
#[derive(Default, Deserialize)]
pub struct Prices(pub(super) BTreeMap<String, BTreeMap<String, BTreeMap<String, f64>>>);

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Relay {
    /// Supabase's hook does not say how long its code lasts.
    pub supabase_expires_in: u32,
}

impl Default for Routing {
    fn default() -> Self {
        Self { strategy: Strategy::Listed, auto: vec![Channel::Sms] }
    }
}

impl Default for Relay {
    fn default() -> Self {
        Self { supabase_expires_in: 60 }
    }
}

impl Prices {
    pub fn of(&self, route: &Route, country: &str) -> Option<f64> {
        let prices = self.0.get(<&str>::from(route.channel))?.get(&route.provider)?;
        prices.get(country).or(prices.get(ANY_COUNTRY)).copied()
    }

    /// The lowest price of a text to `country`.
    pub fn of_a_text(&self, country: &str) -> Option<f64> {
        let providers = self.0.get(<&str>::from(Channel::Sms))?.values();
        providers
            .filter_map(|prices| prices.get(country).or(prices.get(ANY_COUNTRY)))
            .copied()
            .reduce(f64::min)
    }
}

impl Settings {
    /// What `auto` may use for one code, and never nothing. Where none of its list can serve, it is a text or a call.
    pub fn auto_channels(&self, target: &Target, policy: &Context, has_bind: bool) -> Vec<Channel> {
        let is_open =
            |channel: &Channel| self.serves(target, *channel, policy) && self.allows_line(target, *channel);
        // These two have words of their own, in which a person would approve `bind` unseen.
        let hides_bind = |channel: &Channel| {
            has_bind && policy.show_bind && matches!(channel, Channel::Telegram | Channel::Whatsapp)
        };
        let listed = self.routing.auto.iter().copied();
        let mut channels = Vec::from_iter(listed.filter(|it| is_open(it) && !hides_bind(it)));
        if channels.is_empty() {
            channels.push(
                [Channel::Sms, Channel::Voice].into_iter().find(is_open).unwrap_or(target.default_channel()),
            );
        }
        channels
    }
}
