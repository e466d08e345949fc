//! rustls settings from PEM bytes, for serving and for calling out.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::sign::CertifiedKey;
use rustls::{
    ClientConfig, DigitallySignedStruct, DistinguishedName, RootCertStore, ServerConfig,
    SignatureScheme,
};
use zeroize::Zeroizing;

use super::{base64, hash};

/// The advice to give when [`asks_for_https`] is true.
pub(crate) const USE_HTTPS: &str = "that port speaks https, so write https:// in the URL";

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub(crate) enum TlsError {
    #[error("the certificate file holds no PEM certificate")]
    NoCertificate,
    #[error("the key file holds no PEM private key")]
    NoKey,
    #[error("the private key is protected by a passphrase; remove it with `openssl pkey`")]
    EncryptedKey,
    #[error("the private key does not belong to the first certificate")]
    KeyMismatch,
    #[error(
        "the certificates are in the wrong order: number {0} is the node's own, and must come \
         first, followed by its issuer's"
    )]
    WrongOrder(usize),
    #[error("the PEM text is damaged or cut short")]
    Damaged,
    #[error("the certificate or key is unusable: {0}")]
    Unusable(rustls::Error),
}

/// The certificate whose key a TLS client proved to hold: a request extension.
#[derive(Clone, Debug)]
pub(crate) struct PeerCertificate {
    pub(crate) der: CertificateDer<'static>,
    /// Whether it chains to the client CA. Without that, the names in it mean nothing.
    pub(crate) trusted: bool,
}

/// The certificate authorities that are trusted to issue client certificates.
#[derive(Clone, Debug)]
pub(crate) struct ClientCa(Arc<dyn ClientCertVerifier>);

impl PeerCertificate {
    /// `chain` is what the handshake gave, the client's own certificate first.
    pub(crate) fn new(chain: &[CertificateDer<'static>], ca: Option<&ClientCa>) -> Option<Self> {
        let (leaf, intermediates) = chain.split_first()?;
        let vouches = |ca: &ClientCa| {
            ca.0.verify_client_cert(leaf, intermediates, UnixTime::now())
                .is_ok()
        };
        Some(Self {
            der: leaf.clone(),
            trusted: ca.is_some_and(vouches),
        })
    }

    /// The `x5t#S256` of RFC 8705 3.1.
    pub(crate) fn thumbprint(&self) -> String {
        base64::encode(hash::sha256(&self.der))
    }
}

impl ClientCa {
    pub(crate) fn from_pem(pem: &[u8]) -> Result<Self, TlsError> {
        let mut roots = RootCertStore::empty();
        certificates(pem)?
            .into_iter()
            .try_for_each(|root| roots.add(root))?;
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider()).build();
        verifier.map(Self).map_err(|_| TlsError::NoCertificate)
    }
}

/// With `ask_for_certificate` a client may send any certificate, or none.
pub(crate) fn server_config(
    cert_pem: &[u8],
    key_pem: &[u8],
    ask_for_certificate: bool,
) -> Result<ServerConfig, TlsError> {
    let provider = provider();
    let algorithms = provider.signature_verification_algorithms;
    let builder =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let builder = if ask_for_certificate {
        builder.with_client_cert_verifier(Arc::new(AnyCertificate(algorithms)))
    } else {
        builder.with_no_client_auth()
    };
    let (chain, key) = (certificates(cert_pem)?, private_key(key_pem)?);
    if let Some(index @ 1..) = position_of_key(&chain, &key) {
        return Err(TlsError::WrongOrder(index + 1));
    }
    let mut config = builder.with_single_cert(chain, key)?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(config)
}

fn position_of_key(chain: &[CertificateDer<'static>], key: &PrivateKeyDer<'_>) -> Option<usize> {
    let key = provider().key_provider.load_private_key(key.clone_key());
    let key = key.ok()?;
    chain.iter().position(|certificate| {
        let pair = CertifiedKey::new(vec![certificate.clone()], key.clone());
        pair.keys_match().is_ok()
    })
}

/// Trusts the system's roots and those in `ca_pem`.
pub(crate) fn client_config(ca_pem: Option<&[u8]>) -> Result<ClientConfig, TlsError> {
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    Ok(builder
        .with_root_certificates(roots(ca_pem)?)
        .with_no_client_auth())
}

/// Verifies a server's chain as a client with `roots` would, except for the host name.
pub(crate) fn verify_chain(
    leaf: &CertificateDer<'_>,
    intermediates: &[CertificateDer<'_>],
    roots: &RootCertStore,
) -> Result<(), rustls::Error> {
    rustls::client::verify_server_cert_signed_by_trust_anchor(
        &ParsedCertificate::try_from(leaf)?,
        roots,
        intermediates,
        UnixTime::now(),
        provider().signature_verification_algorithms.all,
    )
}

/// The system's roots and those in `ca_pem`.
pub(crate) fn roots(ca_pem: Option<&[u8]>) -> Result<RootCertStore, TlsError> {
    static SYSTEM_ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        roots
    });
    let mut roots = SYSTEM_ROOTS.clone();
    for root in ca_pem.map(certificates).transpose()?.unwrap_or_default() {
        roots.add(root)?;
    }
    Ok(roots)
}

/// A client that follows no redirect, since one could carry a credential to another host.
pub(crate) fn http_client(ca_pem: Option<&[u8]>) -> Result<reqwest::ClientBuilder, TlsError> {
    Ok(reqwest::Client::builder()
        .tls_backend_preconfigured(client_config(ca_pem)?)
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(CONNECT_TIMEOUT)
        .user_agent(concat!("kith/", env!("CARGO_PKG_VERSION"))))
}

/// Why a request got no answer. An HTTP client's own message says only that the request failed.
pub(crate) fn explain_failure(error: &(dyn std::error::Error + 'static)) -> String {
    let innermost = std::iter::successors(Some(error), |error| error.source()).last();
    let cause = innermost.unwrap_or(error).to_string();
    // rustls says this when the answer to its first message is not TLS.
    if cause.contains("InvalidContentType") {
        "that port does not speak https, so write http:// in the URL, or give its node a \
         certificate under [tls]"
            .to_owned()
    } else if cause.contains("UnknownIssuer") {
        "its certificate lacks an intermediate, or comes from an authority that is not trusted \
         here (UnknownIssuer)"
            .to_owned()
    } else {
        cause
    }
}

/// Whether this is how a TLS port answers plain HTTP. Kith, nginx, Apache and Go's servers all
/// send a 400 that mentions https.
pub(crate) fn asks_for_https(url: &url::Url, status: reqwest::StatusCode, body: &[u8]) -> bool {
    let mentions_https = || {
        body.windows(5)
            .any(|word| word.eq_ignore_ascii_case(b"https"))
    };
    url.scheme() == "http"
        && status == reqwest::StatusCode::BAD_REQUEST
        && !body.starts_with(b"{")
        && mentions_https()
}

pub(crate) fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let found = CertificateDer::pem_slice_iter(tidy(pem).as_bytes()).collect::<Result<Vec<_>, _>>();
    let found = found.map_err(|_| TlsError::Damaged)?;
    if found.is_empty() {
        Err(TlsError::NoCertificate)
    } else {
        Ok(found)
    }
}

fn private_key(pem: &[u8]) -> Result<PrivateKeyDer<'static>, TlsError> {
    let text = tidy(pem);
    if text.contains("BEGIN ENCRYPTED PRIVATE KEY") || text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(TlsError::EncryptedKey);
    }
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|error| match error {
        pem::Error::NoItemsFound => TlsError::NoKey,
        _ => TlsError::Damaged,
    })
}

/// Undoes what editors do to PEM: byte-order marks, UTF-16, other line ends, stray spaces.
fn tidy(pem: &[u8]) -> Zeroizing<String> {
    let (text, ..) = encoding_rs::UTF_8.decode(pem);
    let lines = text
        .split(['\r', '\n'])
        .map(|line| line.trim_start_matches('\u{feff}').trim());
    Zeroizing::new(lines.flat_map(|line| [line, "\n"]).collect())
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

impl From<rustls::Error> for TlsError {
    fn from(error: rustls::Error) -> Self {
        match error {
            rustls::Error::InconsistentKeys(_) => Self::KeyMismatch,
            error => Self::Unusable(error),
        }
    }
}

/// Accepts any client certificate whose key the caller holds. Whether it identifies a particular
/// OAuth client is checked later.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ClientCertVerifier for AnyCertificate {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls12_signature(message, cert, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls13_signature(message, cert, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair() -> (String, String) {
        let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        (made.cert.pem(), made.signing_key.serialize_pem())
    }

    #[test]
    fn pem_is_read_however_an_editor_saved_it() {
        let (cert, key) = pair();
        let savers: [fn(&str) -> Vec<u8>; 4] = [
            |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
            |text| text.replace('\n', " \n  ").into(),
            |text| text.trim_end().into(),
            |text| {
                format!("\u{feff}{text}")
                    .encode_utf16()
                    .flat_map(u16::to_le_bytes)
                    .collect()
            },
        ];
        for save in savers {
            server_config(&save(&cert), &save(&key), false).unwrap();
        }
    }

    #[test]
    fn each_wrong_file_is_named_for_its_fault() {
        let ((cert, key), (_, other_key)) = (pair(), pair());
        let error = |cert: &str, key: &str| {
            server_config(cert.as_bytes(), key.as_bytes(), false).unwrap_err()
        };
        assert!(matches!(error(&key, &key), TlsError::NoCertificate));
        assert!(matches!(error(&cert, &cert), TlsError::NoKey));
        assert!(matches!(error(&cert, &other_key), TlsError::KeyMismatch));
        assert!(matches!(error(&cert[..100], &key), TlsError::Damaged));
        assert!(matches!(
            error(&cert, &key.replace("PRIVATE", "ENCRYPTED PRIVATE")),
            TlsError::EncryptedKey
        ));
    }
}
