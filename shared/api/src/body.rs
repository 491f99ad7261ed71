//! Reading a body, and the id in a path.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::request::Parts;
use uuid::Uuid;

use crate::{Fields, FromFields, Refusal};
use rules::Error;

pub const BODY_LIMIT: usize = 16 * 1024;
/// For routes that providers call.
pub const PROVIDER_BODY_LIMIT: usize = 256 * 1024;

pub struct Body<T>(pub T);

/// The route's `{id}`. One that is no UUID names nothing, and is found as little as any other.
pub struct PathId(pub Uuid);

impl<S: Send + Sync> FromRequestParts<S> for PathId {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Refusal> {
        Ok(Self(Path::from_request_parts(parts, state).await.map_or(Uuid::nil(), |Path(id)| id)))
    }
}

pub async fn read_body(body: axum::body::Body, limit: usize) -> Result<Bytes, Error> {
    axum::body::to_bytes(body, limit).await.map_err(|_| Error::TooLarge { limit })
}

impl<S: Sync, T: FromFields> FromRequest<S> for Body<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        let fields = Fields::parse(&read_body(request.into_body(), BODY_LIMIT).await?)?;
        let locale = fields.get("locale", usize::MAX).ok().flatten();
        T::from_fields(&fields).map(Self).map_err(|error| Refusal::in_locale(error, locale))
    }
}
