//! What an operator, or a client that registers itself, may say about a client.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::crypto::jwt::Algorithm;

/// The scopes that Kith itself gives a meaning to.
pub(crate) const STANDARD_SCOPES: [&str; 6] = [
    "openid",
    "profile",
    "email",
    "phone",
    "groups",
    "offline_access",
];

/// The names are those of RFC 7591 and its extensions, where they have one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(crate) struct Metadata {
    pub(crate) client_name: Option<String>,
    pub(crate) client_uri: Option<String>,
    pub(crate) logo_uri: Option<String>,
    pub(crate) tos_uri: Option<String>,
    pub(crate) policy_uri: Option<String>,
    pub(crate) contacts: Vec<String>,
    pub(crate) software_id: Option<String>,
    pub(crate) software_version: Option<String>,
    pub(crate) application_type: Option<ApplicationType>,

    pub(crate) redirect_uris: Vec<String>,
    pub(crate) scopes: Vec<String>,
    pub(crate) grant_types: Vec<GrantType>,
    pub(crate) skip_consent: bool,
    /// Public clients need PKCE unless this says otherwise.
    pub(crate) require_pkce: Option<bool>,
    pub(crate) require_pushed_authorization_requests: bool,
    pub(crate) default_max_age: Option<u64>,

    /// Without one, the client has a secret and may send it by Basic or in the body.
    pub(crate) token_endpoint_auth_method: Option<AuthMethod>,
    #[schema(value_type = Option<String>)]
    pub(crate) token_endpoint_auth_signing_alg: Option<Algorithm>,
    #[schema(value_type = Option<Object>)]
    pub(crate) jwks: Option<Value>,
    pub(crate) jwks_uri: Option<String>,
    pub(crate) tls_client_auth_subject_dn: Option<String>,
    pub(crate) tls_client_auth_san_dns: Option<String>,
    pub(crate) tls_client_auth_san_uri: Option<String>,
    pub(crate) tls_client_auth_san_ip: Option<String>,
    pub(crate) tls_client_auth_san_email: Option<String>,
    /// A principal, or a pattern such as `host/*.example.com@EXAMPLE.COM`.
    pub(crate) kerberos_principal: Option<String>,

    #[schema(value_type = Option<String>)]
    pub(crate) id_token_signed_response_alg: Option<Algorithm>,
    pub(crate) subject_type: SubjectType,
    pub(crate) sector_identifier_uri: Option<String>,
    /// Patterns for the groups that the client is told of. Empty is all.
    pub(crate) groups_filter: Vec<String>,
    /// The `aud` of access tokens for which no resource was named.
    pub(crate) audience: Option<String>,
    /// What the client may name in `resource` (RFC 8707), besides its audience.
    pub(crate) resources: Vec<String>,
    /// What the client may exchange a token for.
    pub(crate) token_exchange_audiences: Vec<String>,
    /// The audiences, besides its id, that name the client itself: it may exchange their tokens.
    pub(crate) token_exchange_subject_audiences: Vec<String>,
    pub(crate) dpop_bound_access_tokens: bool,
    pub(crate) tls_client_certificate_bound_access_tokens: bool,

    /// Empty admits every user.
    pub(crate) allowed_groups: Vec<String>,
    pub(crate) hbac_service: Option<String>,
    pub(crate) hbac_host: Option<String>,
    pub(crate) require_second_factor: bool,
    /// What the client's own tokens may do in the admin API.
    pub(crate) roles: Vec<String>,

    pub(crate) post_logout_redirect_uris: Vec<String>,
    pub(crate) backchannel_logout_uri: Option<String>,
    pub(crate) backchannel_logout_session_required: bool,
    /// The base URLs that `/forward-auth` guards in this client's name.
    pub(crate) forward_auth_urls: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub(crate) enum GrantType {
    #[serde(rename = "authorization_code")]
    AuthorizationCode,
    #[serde(rename = "refresh_token")]
    RefreshToken,
    #[serde(rename = "client_credentials")]
    ClientCredentials,
    #[serde(rename = "urn:ietf:params:oauth:grant-type:device_code")]
    DeviceCode,
    #[serde(rename = "urn:ietf:params:oauth:grant-type:token-exchange")]
    TokenExchange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AuthMethod {
    ClientSecretBasic,
    ClientSecretPost,
    PrivateKeyJwt,
    TlsClientAuth,
    SelfSignedTlsClientAuth,
    Kerberos,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SubjectType {
    Public,
    Pairwise,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ApplicationType {
    Web,
    Native,
}

impl GrantType {
    pub(crate) const ALL: [Self; 5] = [
        Self::AuthorizationCode,
        Self::RefreshToken,
        Self::ClientCredentials,
        Self::DeviceCode,
        Self::TokenExchange,
    ];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::AuthorizationCode => "authorization_code",
            Self::RefreshToken => "refresh_token",
            Self::ClientCredentials => "client_credentials",
            Self::DeviceCode => "urn:ietf:params:oauth:grant-type:device_code",
            Self::TokenExchange => "urn:ietf:params:oauth:grant-type:token-exchange",
        }
    }
}

impl Default for Metadata {
    fn default() -> Self {
        Self {
            client_name: None,
            client_uri: None,
            logo_uri: None,
            tos_uri: None,
            policy_uri: None,
            contacts: Vec::new(),
            software_id: None,
            software_version: None,
            application_type: None,
            redirect_uris: Vec::new(),
            scopes: ["openid", "profile", "email", "groups", "offline_access"]
                .map(String::from)
                .into(),
            grant_types: vec![GrantType::AuthorizationCode, GrantType::RefreshToken],
            skip_consent: true,
            require_pkce: None,
            require_pushed_authorization_requests: false,
            default_max_age: None,
            token_endpoint_auth_method: None,
            token_endpoint_auth_signing_alg: None,
            jwks: None,
            jwks_uri: None,
            tls_client_auth_subject_dn: None,
            tls_client_auth_san_dns: None,
            tls_client_auth_san_uri: None,
            tls_client_auth_san_ip: None,
            tls_client_auth_san_email: None,
            kerberos_principal: None,
            id_token_signed_response_alg: None,
            subject_type: SubjectType::Public,
            sector_identifier_uri: None,
            groups_filter: Vec::new(),
            audience: None,
            resources: Vec::new(),
            token_exchange_audiences: Vec::new(),
            token_exchange_subject_audiences: Vec::new(),
            dpop_bound_access_tokens: false,
            tls_client_certificate_bound_access_tokens: false,
            allowed_groups: Vec::new(),
            hbac_service: None,
            hbac_host: None,
            require_second_factor: false,
            roles: Vec::new(),
            post_logout_redirect_uris: Vec::new(),
            backchannel_logout_uri: None,
            backchannel_logout_session_required: false,
            forward_auth_urls: Vec::new(),
        }
    }
}

impl Metadata {
    /// The fields that have a value, as the API shows them.
    pub(crate) fn to_json(&self) -> Map<String, Value> {
        let mut fields = self.fields();
        fields.retain(|_, value| !value.is_null());
        fields
    }

    pub(crate) fn is_public(&self) -> bool {
        self.token_endpoint_auth_method == Some(AuthMethod::None)
    }

    pub(crate) fn uses_secret(&self) -> bool {
        matches!(
            self.token_endpoint_auth_method,
            None | Some(AuthMethod::ClientSecretBasic | AuthMethod::ClientSecretPost)
        )
    }

    pub(crate) fn needs_pkce(&self) -> bool {
        self.require_pkce.unwrap_or_else(|| self.is_public())
    }

    pub(crate) fn has_grant(&self, grant: GrantType) -> bool {
        self.grant_types.contains(&grant)
    }

    pub(crate) fn has_scope(&self, scope: &str) -> bool {
        self.scopes.iter().any(|allowed| allowed == scope)
    }

    /// Whether its refresh tokens may outlive the session in which they began.
    pub(crate) fn may_be_offline(&self) -> bool {
        self.has_scope("offline_access")
    }

    pub(super) fn fields(&self) -> Map<String, Value> {
        match serde_json::to_value(self) {
            Ok(Value::Object(fields)) => fields,
            _ => Map::new(),
        }
    }
}
