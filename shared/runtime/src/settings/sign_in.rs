//! Passkeys, and the providers whose ID tokens are taken.

use serde::Deserialize;

use super::ServiceUrl;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Passkeys {
    /// The domain that passkeys belong to. Without it they are off, but for `localhost` in development.
    pub rp_id: Option<String>,
    /// The native apps that may use them, as each names itself. They get no CORS.
    pub app_origins: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IdentityProviders {
    pub google: Option<IdentityProviderSettings>,
    pub apple: Option<IdentityProviderSettings>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IdentityProviderSettings {
    pub client_ids: Vec<String>,
    /// By default, the provider's own.
    pub jwks_url: Option<ServiceUrl>,
}
