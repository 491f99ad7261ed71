//! A request's parameters: those of the query for a GET, and those of the form for a POST.

use api::{BODY_LIMIT, read_body};
use axum::extract::{FromRequest, Request};
use axum::http::Method;
use url::form_urlencoded;

use crate::fault::{Code, Fault};

pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    /// An empty one counts as absent. One that comes twice is refused, since two readers could take different ones.
    pub fn get(&self, name: &str) -> Result<Option<&str>, Fault> {
        let mut values = self.0.iter().filter(|(key, value)| key == name && !value.is_empty());
        match (values.next(), values.next()) {
            (first, None) => Ok(first.map(|(_, value)| value.as_str())),
            _ => Err(Code::InvalidRequest.because(format!("{name} is given twice"))),
        }
    }

    pub fn at_most(&self, name: &str, longest: usize) -> Result<Option<&str>, Fault> {
        match self.get(name)? {
            Some(value) if value.len() > longest => {
                Err(Code::InvalidRequest.because(format!("{name} may have at most {longest} bytes")))
            }
            value => Ok(value),
        }
    }

    pub fn require(&self, name: &str) -> Result<&str, Fault> {
        self.get(name)?.ok_or_else(|| Code::InvalidRequest.because(format!("{name} is missing")))
    }

    pub fn as_query(&self) -> String {
        form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.0).finish()
    }
}

impl<S: Sync> FromRequest<S> for Parameters {
    type Rejection = Fault;

    async fn from_request(request: Request, _: &S) -> Result<Self, Fault> {
        let bytes = match *request.method() {
            Method::POST => read_body(request.into_body(), BODY_LIMIT).await.ok().map(Vec::from),
            _ => Some(request.uri().query().unwrap_or_default().into()),
        };
        let too_long =
            || Code::InvalidRequest.because(format!("the parameters may have at most {BODY_LIMIT} bytes"));
        let bytes = bytes.filter(|bytes| bytes.len() <= BODY_LIMIT).ok_or_else(too_long)?;
        Ok(Self(form_urlencoded::parse(&bytes).into_owned().collect()))
    }
}

/// `address` as it was registered, with these parameters after its own.
pub fn appended<'a>(address: &str, added: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    match form_urlencoded::Serializer::new(String::new()).extend_pairs(added).finish().as_str() {
        "" => address.to_owned(),
        query => format!("{address}{}{query}", if address.contains('?') { '&' } else { '?' }),
    }
}
