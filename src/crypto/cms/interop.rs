//! Messages to and from the `openssl` command that `tests/interop/prepare.sh` builds. Each side
//! makes its own keys, and sees only the other's public ones.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::*;
use crate::crypto::identity::{GossipPublic, KemKey};

const PLAIN: &[u8] = b"\xa1\x61k\x45\r\n\0\n\xff";

struct OpenSsl(TempDir);

impl OpenSsl {
    fn new() -> Self {
        let openssl = Self(TempDir::new().unwrap());
        openssl.run("genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out signer.key");
        openssl.run("genpkey -algorithm ML-KEM-768 -out kem.key");
        openssl
    }

    fn public(&self, name: &str) -> Vec<u8> {
        self.run(&format!("pkey -in {name}.key -pubout -outform DER"))
    }

    /// OpenSSL wants certificates, and computes the identifier in them by itself.
    fn certify(&self, name: &str, public: &[u8]) {
        self.write("public.der", public);
        self.write("ext", b"subjectKeyIdentifier = hash");
        self.run(&format!(
            "x509 -new -extfile ext -subj /CN={name} -key signer.key -force_pubkey public.der -out {name}.crt"
        ));
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        std::fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn run(&self, arguments: &str) -> Vec<u8> {
        let cache = std::env::var_os("XDG_CACHE_HOME").filter(|path| !path.is_empty());
        let cache = cache.map_or_else(
            || std::env::home_dir().unwrap().join(".cache"),
            PathBuf::from,
        );
        let output = Command::new(cache.join("kith/openssl"))
            .args(arguments.split(' '))
            .env("OPENSSL_CONF", "/dev/null")
            .current_dir(&self.0)
            .output()
            .expect("tests/interop/prepare.sh has built openssl");
        assert!(
            output.status.success(),
            "{arguments}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        output.stdout
    }
}

#[test]
#[ignore = "needs OpenSSL 3.6 or later: run tests/run.sh"]
fn openssl_verifies_and_decrypts_our_message() {
    let (openssl, sender, relay) = (OpenSsl::new(), GossipKey::generate(), KemKey::generate());
    let recipient = KemPublic::from_der(&openssl.public("kem")).unwrap();
    openssl.certify("sender", sender.public().as_der());
    openssl.certify("recipient", recipient.as_der());
    openssl.write(
        "message",
        &seal(PLAIN, &sender, &[relay.public(), &recipient]).unwrap(),
    );

    openssl.run(
        "cms -verify -binary -inform DER -in message -certfile sender.crt -noverify -out inner",
    );
    let plain = openssl
        .run("cms -decrypt -binary -inform DER -in inner -recip recipient.crt -inkey kem.key");
    assert_eq!(plain, PLAIN);
}

#[test]
#[ignore = "needs OpenSSL 3.6 or later: run tests/run.sh"]
fn we_verify_and_decrypt_a_message_of_openssl() {
    let (openssl, recipient) = (OpenSsl::new(), KemKey::generate());
    let sender = GossipPublic::from_der(&openssl.public("signer")).unwrap();
    openssl.certify("sender", sender.as_der());
    openssl.certify("recipient", recipient.public().as_der());
    openssl.write("plain", PLAIN);
    openssl.run(
        "cms -encrypt -binary -in plain -aes-256-gcm -keyid -recip recipient.crt \
         -recip_kdf HKDF-SHA256 -aes256-wrap -outform DER -out inner",
    );

    let sign = "cms -sign -binary -nodetach -keyid -in inner -signer sender.crt -inkey signer.key -outform DER";
    for options in ["-md sha256", "-noattr -nocerts"] {
        let mut message = openssl.run(&format!("{sign} {options}"));
        let signed = Signed::parse(&message).unwrap();
        assert_eq!(
            signed.verify(&sender).unwrap().decrypt(&recipient).unwrap(),
            PLAIN
        );

        // This lies in the content, which signed attributes cover only through their digest.
        message[500] ^= 1;
        assert_eq!(
            Signed::parse(&message).unwrap().verify(&sender).err(),
            Some(CmsError::BadSignature)
        );
    }
}
