//! Signing in with the company's account, by OpenID Connect's code flow with PKCE.
//!
//! The provider's description and keys are fetched for each sign-in, so a new key needs no restart, and a provider that is down
//! stops nothing else.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use futures_util::future::BoxFuture;
use openidconnect::AsyncHttpClient;
use openidconnect::core::{
    CoreAuthenticationFlow, CoreClient, CoreGenderClaim, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm,
    CoreProviderMetadata,
};
use openidconnect::{
    AuthType, AuthorizationCode, ClientId, ClientSecret, CsrfToken, EndpointMaybeSet, EndpointNotSet, EndpointSet,
    HttpRequest, HttpResponse, IdToken, IssuerUrl, Nonce, OAuth2TokenResponse, PkceCodeChallenge, PkceCodeVerifier,
    RedirectUrl, RequestTokenError, Scope, TokenResponse, UserInfoClaims,
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::http;
use crate::model::MAX_ID_BYTES;

const MAX_WAIT: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: usize = 1 << 20;

type Client =
    CoreClient<EndpointSet, EndpointNotSet, EndpointNotSet, EndpointNotSet, EndpointMaybeSet, EndpointMaybeSet>;

/// The claims that the standard does not name, among which are the groups.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct OtherClaims(Map<String, Value>);

impl openidconnect::AdditionalClaims for OtherClaims {}

pub struct Provider {
    issuer: IssuerUrl,
    client_id: ClientId,
    client_secret: Option<ClientSecret>,
    redirect: RedirectUrl,
    groups_claim: String,
    http: Transport,
}

/// What a browser keeps while it is at the provider.
#[derive(Serialize, Deserialize)]
pub struct Attempt {
    pub state: CsrfToken,
    nonce: Nonce,
    verifier: PkceCodeVerifier,
    /// The page that was asked for.
    pub back: String,
}

/// A person, as the provider vouches for them.
pub struct Identity {
    pub issuer: String,
    pub subject: String,
    /// In lower case.
    pub email: String,
    pub groups: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum SignInError {
    #[error("the sign-in provider cannot be used just now: {0:#}")]
    Provider(anyhow::Error),
    #[error("the sign-in was refused: {0:#}")]
    Refused(anyhow::Error),
}

fn is_private(url: &reqwest::Url) -> bool {
    url.scheme() == "https" || http::is_loopback(url)
}

/// Our own client, so that the provider's replies are bounded as any others are.
struct Transport(reqwest::Client);

impl<'c> AsyncHttpClient<'c> for Transport {
    type Error = std::io::Error;
    type Future = BoxFuture<'c, std::io::Result<HttpResponse>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        let sent = async {
            let request = reqwest::Request::try_from(request)?;
            ensure!(is_private(request.url()), "it names an address that is not HTTPS");
            let response = self.0.execute(request).await?;
            let mut reply = HttpResponse::default();
            *reply.status_mut() = response.status();
            *reply.headers_mut() = response.headers().clone();
            *reply.body_mut() = http::body(response, MAX_REPLY_BYTES).await?;
            Ok(reply)
        };
        Box::pin(async { sent.await.map_err(std::io::Error::other) })
    }
}

impl Provider {
    pub fn new(
        issuer: &str,
        client_id: &str,
        client_secret: Option<String>,
        redirect: &str,
        groups_claim: &str,
    ) -> Result<Self> {
        let issuer = IssuerUrl::new(issuer.to_owned()).context("--oidc-issuer is not a URL")?;
        ensure!(is_private(issuer.url()), "--oidc-issuer must start with https://");
        Ok(Self {
            http: Transport(http::client(MAX_WAIT, http::is_loopback(issuer.url()))?),
            issuer,
            client_id: ClientId::new(client_id.to_owned()),
            client_secret: client_secret.map(ClientSecret::new),
            redirect: RedirectUrl::new(redirect.to_owned()).context("--oidc-redirect-url is not a URL")?,
            groups_claim: groups_claim.to_owned(),
        })
    }

    /// Whether browsers reach the pages over HTTPS.
    pub fn is_secure(&self) -> bool {
        self.redirect.url().scheme() == "https"
    }

    async fn discover(&self) -> Result<(Client, CoreProviderMetadata), SignInError> {
        let described = CoreProviderMetadata::discover_async(self.issuer.clone(), &self.http).await;
        let described = described.map_err(|error| SignInError::Provider(error.into()))?;
        let methods = described.token_endpoint_auth_methods_supported();
        let takes_basic = methods.is_none_or(|all| all.iter().any(|method| method.as_ref() == "client_secret_basic"));
        let client =
            CoreClient::from_provider_metadata(described.clone(), self.client_id.clone(), self.client_secret.clone())
                .set_redirect_uri(self.redirect.clone())
                .set_auth_type(if takes_basic { AuthType::BasicAuth } else { AuthType::RequestBody });
        Ok((client, described))
    }

    /// Gives the address to send the browser to.
    pub async fn begin(&self, back: String) -> Result<(String, Attempt), SignInError> {
        let (client, described) = self.discover().await?;
        // Some providers give groups only for a scope of that name, and others refuse a scope that they do not know.
        let groups = described.scopes_supported().into_iter().flatten().filter(|scope| scope.as_str() == "groups");
        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
        let (url, state, nonce) = client
            .authorize_url(CoreAuthenticationFlow::AuthorizationCode, CsrfToken::new_random, Nonce::new_random)
            .add_scope(Scope::new("email".to_owned()))
            .add_scopes(groups.cloned())
            .set_pkce_challenge(challenge)
            .url();
        Ok((url.into(), Attempt { state, nonce, verifier, back }))
    }

    /// Trades the code that the browser has brought back for the person's identity.
    pub async fn finish(&self, attempt: Attempt, code: &str) -> Result<Identity, SignInError> {
        use SignInError::{Provider, Refused};

        let (client, described) = self.discover().await?;

        let exchange =
            client.exchange_code(AuthorizationCode::new(code.to_owned())).map_err(|error| Provider(error.into()))?;
        let tokens =
            exchange.set_pkce_verifier(attempt.verifier).request_async(&self.http).await.map_err(
                |error| match error {
                    RequestTokenError::ServerResponse(answer) => {
                        Refused(anyhow!("the provider answered {}", answer.error()))
                    }
                    other => Provider(other.into()),
                },
            )?;
        let token = tokens.id_token().ok_or_else(|| Provider(anyhow!("it gave no ID token")))?.to_string();
        let token: IdToken<OtherClaims, CoreGenderClaim, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm> =
            token.parse().map_err(|error| Provider(anyhow::Error::new(error)))?;
        let claims =
            token.claims(&client.id_token_verifier(), &attempt.nonce).map_err(|error| Refused(error.into()))?;

        let mut email = claims.email().map(|email| (email.to_lowercase(), claims.email_verified()));
        let mut groups = claims.additional_claims().0.get(&self.groups_claim).cloned();
        // The standard lets a provider keep these out of the ID token.
        if (email.is_none() || groups.is_none()) && described.userinfo_endpoint().is_some() {
            let asking = client.user_info(tokens.access_token().clone(), Some(claims.subject().clone()));
            let asking = asking.map_err(|error| Provider(error.into()))?;
            let more: UserInfoClaims<OtherClaims, CoreGenderClaim> =
                asking.request_async(&self.http).await.map_err(|error| Provider(error.into()))?;
            email = email.or(more.email().map(|email| (email.to_lowercase(), more.email_verified())));
            groups = groups.or(more.additional_claims().0.get(&self.groups_claim).cloned());
        }
        let email = match email {
            Some((email, Some(false))) => {
                return Err(Refused(anyhow!("the provider has not verified the address {email}")));
            }
            Some((email, _)) if email.len() <= MAX_ID_BYTES && !email.contains(char::is_control) => email,
            _ => return Err(Refused(anyhow!("the provider gave no email address"))),
        };
        let groups = match groups {
            Some(Value::Array(all)) => all,
            other => Vec::from_iter(other),
        };
        let groups = groups.iter().filter_map(Value::as_str).map(str::to_owned).collect();
        Ok(Identity { issuer: self.issuer.to_string(), subject: claims.subject().to_string(), email, groups })
    }
}
