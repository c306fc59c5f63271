//! An application's own error codes, declared once.

use http::StatusCode;

use crate::{Fault, Kind, status};

/// One entry of an application's [`catalogue!`](crate::catalogue).
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct ErrorCode {
    code: &'static str,
    status: StatusCode,
    error_type: &'static str,
    title: &'static str,
}

impl ErrorCode {
    /// Declares an entry. A status that is not 4xx or 5xx becomes 500.
    ///
    /// If `error_type` is a URI, it becomes the `type` in the `problem` format. Any other text
    /// becomes the `type` in the `envelope` format. Leave it empty to keep the defaults of both.
    pub const fn new(
        code: &'static str,
        status: u16,
        error_type: &'static str,
        title: &'static str,
    ) -> Self {
        Self { code, status: status::error_status(status), error_type, title }
    }

    /// The code, which is also the kind of its faults.
    pub const fn code(&self) -> &'static str {
        self.code
    }

    /// The HTTP status.
    pub const fn status(&self) -> StatusCode {
        self.status
    }

    /// The type, as declared.
    pub const fn error_type(&self) -> &'static str {
        self.error_type
    }

    /// The title.
    pub const fn title(&self) -> &'static str {
        self.title
    }

    /// Creates a fault with this code, status, type and title.
    pub fn fault(&'static self) -> Fault {
        Fault::new(Kind::Declared(self))
    }
}

impl From<&'static ErrorCode> for Fault {
    fn from(declared: &'static ErrorCode) -> Self {
        declared.fault()
    }
}

/// Declares an application's error codes as `(code, status, type, title)`.
///
/// Each entry becomes an associated constant, and `ALL` lists them.
///
/// ```
/// # use tower_faultline_core::catalogue;
/// catalogue! {
///     /// The shop's errors.
///     pub struct Shop {
///         OUT_OF_STOCK = ("out_of_stock", 409, "https://shop.example/out-of-stock", "Out of stock");
///         CARD_DECLINED = ("card_declined", 402, "billing_error", "Card declined");
///     }
/// }
///
/// let fault = Shop::OUT_OF_STOCK.fault().with_message("only 2 are left");
/// assert_eq!(fault.kind().as_str(), "out_of_stock");
/// assert_eq!(fault.status(), 409);
/// assert_eq!(Shop::ALL.len(), 2);
/// ```
///
/// A status that is not an error does not compile:
///
/// ```compile_fail
/// # use tower_faultline_core::catalogue;
/// catalogue! { struct Shop { FINE = ("fine", 200, "", "Fine"); } }
/// ```
#[macro_export]
macro_rules! catalogue {
    (
        $(#[$meta:meta])*
        $vis:vis struct $name:ident {
            $($(#[$doc:meta])* $entry:ident = ($code:expr, $status:expr, $type:expr, $title:expr $(,)?);)*
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug)]
        $vis struct $name;

        $(const _: () = assert!(
            matches!($status, 400..=599),
            concat!("the status of ", stringify!($entry), " must be 4xx or 5xx"),
        );)*

        #[allow(dead_code)]
        impl $name {
            $(
                #[doc = concat!("`", stringify!($code), "`, with the status ", stringify!($status), ".")]
                $(#[$doc])*
                $vis const $entry: &'static $crate::ErrorCode =
                    &$crate::ErrorCode::new($code, $status, $type, $title);
            )*

            /// Every entry, in the order declared.
            $vis const ALL: &'static [&'static $crate::ErrorCode] = &[$(Self::$entry),*];
        }
    };
}
