//! What an OpenID Connect client asks for, and is given.

use rules::time::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{EnumIter, IntoEnumIterator, IntoStaticStr};
use uuid::Uuid;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, EnumIter, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Scope {
    Openid,
    Email,
    Phone,
    Profile,
    OfflineAccess,
}

/// All that a code is tied to.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CodeTerms {
    pub client_id: String,
    pub redirect_uri: String,
    pub scopes: Vec<Scope>,
    /// PKCE's.
    pub challenge: Option<String>,
    pub nonce: Option<String>,
}

/// What a client wants of the sign-in that it is given.
#[derive(Serialize, Deserialize)]
pub struct Demands {
    pub signed_in_since: Timestamp,
    pub user_id: Option<Uuid>,
}

/// Makes a session a client's, which opens none of our own routes.
#[derive(Clone, Serialize, Deserialize)]
pub struct ForClient {
    pub id: String,
    pub scopes: Vec<Scope>,
    /// With no refresh token, it ends when its access token does.
    pub until: Option<Timestamp>,
}

impl Scope {
    /// Others are ignored, as OpenID Connect asks.
    pub fn known_in(text: &str) -> Vec<Self> {
        Self::iter()
            .filter(|scope| text.split_whitespace().any(|word| word == <&str>::from(*scope)))
            .collect()
    }

    pub fn text(scopes: &[Self]) -> String {
        Vec::from_iter(scopes.iter().map(<&str>::from)).join(" ")
    }
}
