//! The entries of a fault's `errors` member.

use serde_json::{Map, Value};

use crate::Fault;

/// Where in a request a field is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FieldLocation {
    /// The field is in the body, and a JSON pointer names it.
    Pointer,
    /// The field is a parameter of the query or the path.
    Parameter,
    /// The field is a header.
    Header,
}

impl FieldLocation {
    const ALL: [Self; 3] = [Self::Pointer, Self::Parameter, Self::Header];

    /// Returns `pointer`, `parameter` or `header`: the JSON member that names such a field.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pointer => "pointer",
            Self::Parameter => "parameter",
            Self::Header => "header",
        }
    }
}

/// What is wrong with one field of a request.
///
/// ```
/// # use tower_faultline_core::{Fault, FieldError};
/// let fault = Fault::validation_error()
///     .with_invalid_field(FieldError::pointer("/email", "is already in use").with_code("taken"))
///     .with_invalid_field(FieldError::parameter("limit", "must be at most 100"));
/// assert_eq!(fault.extension("errors").unwrap()[1]["parameter"], "limit");
/// assert_eq!(fault.field_errors().next().unwrap().code(), Some("taken"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldError {
    location: FieldLocation,
    field: String,
    detail: String,
    code: Option<String>,
}

impl FieldError {
    fn new(location: FieldLocation, field: String, detail: String) -> Self {
        Self { location, field, detail, code: None }
    }

    /// Creates an error about the field of the body at a JSON pointer, such as `/items/0/quantity`.
    pub fn pointer(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::new(FieldLocation::Pointer, pointer.into(), detail.into())
    }

    /// Creates an error about a parameter of the query or the path.
    pub fn parameter(name: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::new(FieldLocation::Parameter, name.into(), detail.into())
    }

    /// Creates an error about a request header.
    pub fn header(name: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::new(FieldLocation::Header, name.into(), detail.into())
    }

    /// Sets a machine-readable code, such as `too_short`.
    #[must_use]
    pub fn with_code(mut self, code: impl Into<String>) -> Self {
        self.code = Some(code.into());
        self
    }

    /// Where the field is.
    pub fn location(&self) -> FieldLocation {
        self.location
    }

    /// The field's pointer or name, exactly as the client gets it.
    pub fn field(&self) -> &str {
        &self.field
    }

    /// The field's name for a message. The pointer `/items/0/quantity` gives `items.0.quantity`.
    pub fn dotted_name(&self) -> String {
        if self.location != FieldLocation::Pointer {
            return self.field.clone();
        }
        let path = self.field.trim_start_matches('#').trim_start_matches('/');
        path.replace('/', ".").replace("~1", "/").replace("~0", "~")
    }

    /// What is wrong with it.
    pub fn detail(&self) -> &str {
        &self.detail
    }

    /// The machine-readable code.
    pub fn code(&self) -> Option<&str> {
        self.code.as_deref()
    }

    pub(crate) fn into_json(self) -> Value {
        let mut entry = Map::new();
        entry.insert(self.location.as_str().into(), self.field.into());
        entry.insert("detail".into(), self.detail.into());
        entry.extend(self.code.map(|code| ("code".into(), code.into())));
        entry.into()
    }

    fn from_json(entry: &Value) -> Option<Self> {
        let text = |name: &str| entry.get(name)?.as_str().map(str::to_owned);
        let (location, field) =
            FieldLocation::ALL.into_iter().find_map(|at| Some((at, text(at.as_str())?)))?;
        Some(Self { location, field, detail: text("detail")?, code: text("code") })
    }
}

impl Fault {
    /// The entries of the `errors` member that name a field, in order.
    pub fn field_errors(&self) -> impl Iterator<Item = FieldError> {
        let entries = self.extension("errors").and_then(Value::as_array);
        entries.into_iter().flatten().filter_map(FieldError::from_json)
    }
}

/// One step of a JSON pointer.
pub(crate) fn pointer_step(name: &str) -> String {
    format!("/{}", name.replace('~', "~0").replace('/', "~1"))
}

/// The JSON pointer of a path such as `items[0].quantity`.
pub(crate) fn pointer_of(path: &str) -> String {
    path.split(['.', '[', ']']).filter(|step| !step.is_empty()).map(pointer_step).collect()
}
