//! What a member's name says that it holds. Each name is looked up once, as it is parsed.

/// A name in lower case and without `_` and `-`, so that its spellings compare equal.
pub(super) struct Folded {
    bytes: [u8; 40],
    len: usize,
}

impl Folded {
    /// A name that is longer than any in our tables folds to nothing.
    pub(super) fn new(name: &str) -> Self {
        let mut folded = Self { bytes: [0; 40], len: 0 };
        for byte in name.bytes().filter(|byte| !matches!(byte, b'_' | b'-')) {
            let Some(slot) = folded.bytes.get_mut(folded.len) else {
                return Self { len: 0, ..folded };
            };
            *slot = byte.to_ascii_lowercase();
            folded.len += 1;
        }
        folded
    }

    pub(super) fn bytes(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }

    /// Without a final "error" or "exception".
    pub(super) fn stem(&self) -> &[u8] {
        let name = self.bytes();
        name.strip_suffix(b"error").or_else(|| name.strip_suffix(b"exception")).unwrap_or(name)
    }
}

macro_rules! roles {
    ($($(#[$doc:meta])* $role:ident = $($name:literal)|+;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Role {
            /// Any other name, such as that of a field.
            Other,
            /// AWS's `__type`.
            Exception,
            $($(#[$doc])* $role,)*
        }

        impl Role {
            pub(super) fn of(name: &str) -> Self {
                // Most names need no folding, and folding would lose what marks a few.
                match name {
                    "error" => Self::Error,
                    "message" => Self::Message,
                    "code" => Self::Code,
                    "type" => Self::Type,
                    "param" => Self::Param,
                    "detail" => Self::Detail,
                    "status" => Self::Status,
                    "__type" => Self::Exception,
                    "_errors" | "_schema" | "__all__" | "_required" | "_empty" => Self::General,
                    _ => match Folded::new(name).bytes() {
                        $($($name)|+ => Self::$role,)*
                        _ => Self::Other,
                    },
                }
            }
        }
    };
}

roles! {
    /// The error itself: an object, a message or a code.
    Error = b"error" | b"err" | b"fault" | b"odata.error";
    ErrorDescription = b"errordescription";
    Message = b"message";
    Msg = b"msg" | b"errormessage" | b"errormsg" | b"errmsg" | b"defaultmessage";
    Detail = b"detail";
    Summary = b"errorsummary" | b"errortext" | b"faultstring" | b"statusmessage" | b"statusmsg";
    Description = b"description" | b"errorreason";
    Reason = b"reason";
    Title = b"title";
    /// Advice that stands beside a message.
    Hint = b"hint" | b"hints" | b"help" | b"suggestion" | b"suggestions" | b"warnings";

    /// Several errors, as a list or by field.
    Errors = b"errors" | b"errormessages" | b"fielderrors" | b"validationerrors" | b"violations"
        | b"fieldviolations" | b"issues" | b"invalidparams" | b"invalidparameters" | b"modelstate";
    Messages = b"messages";
    Details = b"details";
    /// The errors of an object as a whole, among those of its fields.
    General = b"nonfielderrors" | b"formerrors" | b"globalerrors" | b"base";
    /// Field errors for some services, and something else for others.
    Fields = b"fields" | b"invalidfields" | b"validation" | b"suberrors" | b"problems" | b"causes"
        | b"inner" | b"extra" | b"embedded";
    Field = b"field" | b"fieldname" | b"pointer" | b"jsonpointer" | b"propertypath";

    /// An error document, or else the payload.
    Envelope = b"response" | b"errorresponse" | b"responsestatus" | b"meta" | b"body" | b"result";
    Data = b"data";
    Choices = b"choices";
    Extensions = b"extensions";
    Metadata = b"metadata";
    Raw = b"raw";
    InnerError = b"innererror";
    Lang = b"lang";

    Code = b"code";
    ErrorCode = b"errorcode" | b"errcode" | b"faultcode";
    Status = b"status";
    StatusCode = b"statuscode" | b"httpstatuscode" | b"httpstatus" | b"httpcode";
    Type = b"type";
    ErrorType = b"errortype";
    UpstreamType = b"upstreamtype";
    Param = b"param";
    Source = b"source";
    Kind = b"kind";
    JsonRpc = b"jsonrpc";

    WaitSeconds = b"retrydelay" | b"retryafter" | b"retryafterseconds";
    WaitMillis = b"retryafterms";
    /// Where Connect and Telegram put the wait.
    WaitHolder = b"debug" | b"parameters";

    /// Internals, or what the caller sent.
    Private = b"stack" | b"stacktrace" | b"trace" | b"traceback" | b"backtrace" | b"cause"
        | b"input";
}

/// The members that hold the message, best first.
pub(super) const MESSAGES: &[Role] =
    &[Role::ErrorDescription, Role::Message, Role::Msg, Role::Detail, Role::Summary];
/// The members that list several errors.
pub(super) const LISTS: &[Role] = &[Role::Errors, Role::General, Role::Messages, Role::Details];
pub(super) const CODES: &[Role] = &[Role::Code, Role::ErrorCode];
pub(super) const STATUSES: &[Role] = &[Role::Status, Role::StatusCode];

impl Role {
    #[inline]
    pub(super) const fn bit(self) -> u64 {
        1 << self as u32
    }

    /// Whether a string under this name is what the error says.
    pub(super) fn speaks(self) -> bool {
        self.bit() & MESSAGES.iter().fold(Self::Error.bit(), |bits, role| bits | role.bit()) != 0
    }
}
