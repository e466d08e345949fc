//! Mutual TLS: whether a certificate is the client's (RFC 8705, 2).

use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use der::Decode;
use x509_cert::Certificate;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::name::Name;

use crate::crypto::jwt::JwkSet;
use crate::crypto::tls::PeerCertificate;
use crate::state::client::Metadata;

/// `tls_client_auth`: the certificate must come from the client CA, and hold the name that the
/// client registered.
pub(super) fn names_client(peer: &PeerCertificate, client: &Metadata) -> bool {
    let Some(certificate) = Certificate::from_der(&peer.der)
        .ok()
        .filter(|_| peer.trusted)
    else {
        return false;
    };
    let certificate = certificate.tbs_certificate();
    if let Some(registered) = &client.tls_client_auth_subject_dn {
        // Both names go through the parser, so that spelling and ASN.1 string types make no
        // difference.
        let subject = certificate.subject().to_string();
        let registered = registered.parse::<Name>();
        return registered.is_ok_and(|name| name.to_string().eq_ignore_ascii_case(&subject));
    }
    let names = certificate.get_extension::<SubjectAltName>().ok().flatten();
    names.is_some_and(|(_, names)| names.0.iter().any(|name| is_registered(name, client)))
}

fn is_registered(name: &GeneralName, client: &Metadata) -> bool {
    match name {
        GeneralName::DnsName(host) => (client.tls_client_auth_san_dns.as_deref())
            .is_some_and(|own| own.eq_ignore_ascii_case(host.as_str())),
        GeneralName::UniformResourceIdentifier(uri) => {
            client.tls_client_auth_san_uri.as_deref() == Some(uri.as_str())
        }
        GeneralName::Rfc822Name(mail) => {
            client.tls_client_auth_san_email.as_deref() == Some(mail.as_str())
        }
        GeneralName::IpAddress(_) => (client.tls_client_auth_san_ip.as_deref())
            .and_then(|own| own.parse::<IpAddr>().ok())
            .is_some_and(|own| GeneralName::from(own) == *name),
        _ => false,
    }
}

/// `self_signed_tls_client_auth`: the certificate itself is in the `x5c` of one of the keys.
pub(super) fn is_among(peer: &PeerCertificate, keys: &JwkSet) -> bool {
    let presented = STANDARD.encode(&peer.der);
    let mut keys = keys
        .keys
        .iter()
        .filter_map(|key| serde_json::to_value(key).ok());
    keys.any(|key| key["x5c"][0] == presented)
}
