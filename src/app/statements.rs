//! Statements: what people ask about them.
