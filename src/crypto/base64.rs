//! Base64url, strict for what programs send and lenient for what people paste.

use ::base64::Engine;
use ::base64::engine::general_purpose::URL_SAFE_NO_PAD;

/// Says nothing of the text, which may be a secret.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("not valid base64url")]
pub(crate) struct DecodeError;

pub(crate) fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub(super) fn append(bytes: impl AsRef<[u8]>, text: &mut String) {
    URL_SAFE_NO_PAD.encode_string(bytes, text);
}

/// Accepts only what [`encode`] writes, so equal bytes always mean equal text.
pub(crate) fn decode(text: &str) -> Result<Vec<u8>, DecodeError> {
    URL_SAFE_NO_PAD.decode(text).map_err(|_| DecodeError)
}

/// Also accepts padding, white space, a byte-order mark and the standard alphabet.
pub(crate) fn decode_pasted(text: &str) -> Result<Vec<u8>, DecodeError> {
    let text: zeroize::Zeroizing<String> = text
        .chars()
        .filter(|c| !c.is_whitespace() && *c != '\u{feff}')
        .map(|c| match c {
            '+' => '-',
            '/' => '_',
            c => c,
        })
        .collect::<String>()
        .into();
    decode(text.trim_end_matches('='))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_have_one_strict_spelling() {
        assert_eq!(decode("-_8").unwrap(), [0xfb, 0xff]);
        for other in ["-_8=", "+/8", "-_9", " -_8", "-_8\n"] {
            assert_eq!(decode(other), Err(DecodeError), "{other:?}");
        }
    }

    #[test]
    fn pasted_text_may_be_padded_wrapped_or_standard() {
        for text in ["-_8", "+/8=", "\u{feff}-_\r\n8= \n"] {
            assert_eq!(decode_pasted(text).unwrap(), [0xfb, 0xff], "{text:?}");
        }
        assert_eq!(decode_pasted("-=_8"), Err(DecodeError));
    }
}
