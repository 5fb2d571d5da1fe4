//! The policy's keys as data. Its forms and its page of the manual are made from these, so neither can fall behind it.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use chrono_tz::Tz;

use crate::model::{Amount, Calendar, Currency, Id};

pub struct Key {
    pub name: &'static str,
    pub label: &'static str,
    pub help: &'static str,
    pub input: Input,
}

/// What a key takes.
pub enum Input {
    Flag,
    Text(Option<Offer>),
    Number,
    /// It is written in quotes, so that it is read exactly.
    Amount,
    Day,
    OneOf(Vec<&'static str>),
    /// `true` stands for all of them.
    SomeOf(Vec<&'static str>),
    List(Box<Input>),
    Table(Vec<Key>),
    /// A table whose keys the user names.
    Named(Option<Offer>, Box<Input>),
    /// The account mapping has a form of its own.
    Mapping,
}

/// The values that a form suggests for a text.
#[derive(Clone, Copy, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Offer {
    Zones,
    Currencies,
    Statements,
    Destinations,
    Wallets,
    CreditLines,
    Chains,
    People,
}

impl Input {
    pub fn offering(self, offer: Offer) -> Self {
        match self {
            Self::List(item) => Self::List(Box::new(item.offering(offer))),
            Self::Named(_, value) => Self::Named(Some(offer), value),
            _ => Self::Text(Some(offer)),
        }
    }

    /// The keys of a table, or of each table in a list.
    pub fn keys(&self) -> &[Key] {
        match self {
            Self::Table(keys) => keys,
            Self::List(item) | Self::Named(_, item) => item.keys(),
            _ => &[],
        }
    }
}

/// A type that a key can have.
pub trait Entered {
    fn input() -> Input;
}

macro_rules! entered {
    ($($type:ty => $input:expr,)+) => {
        $(impl Entered for $type {
            fn input() -> Input {
                $input
            }
        })+
    };
}

entered! {
    bool => Input::Flag,
    String => Input::Text(None),
    Id => Input::Text(None),
    u16 => Input::Number,
    u32 => Input::Number,
    u64 => Input::Number,
    usize => Input::Number,
    Amount => Input::Amount,
    NaiveDate => Input::Day,
    Tz => Input::Text(Some(Offer::Zones)),
    Currency => Input::Text(Some(Offer::Currencies)),
    Calendar => Input::List(Box::new(Input::Day)),
    crate::model::mapping::Mapping => Input::Mapping,
    super::contract::On => Input::OneOf(<super::contract::On as strum::VariantNames>::VARIANTS.to_vec()),
    super::approval::Approval => Input::SomeOf(<super::approval::Guarded as strum::VariantNames>::VARIANTS.to_vec()),
}

impl<T: Entered> Entered for Option<T> {
    fn input() -> Input {
        T::input()
    }
}

impl<T: Entered> Entered for Vec<T> {
    fn input() -> Input {
        Input::List(Box::new(T::input()))
    }
}

impl<T: Entered> Entered for BTreeMap<String, T> {
    fn input() -> Input {
        Input::Named(None, Box::new(T::input()))
    }
}

/// Declares a table of the policy. `#[key("name", "Label", Offer)]` names each field, and its doc comment is its help.
macro_rules! keyed {
    ($(#[$meta:meta])* pub struct $name:ident {$(
        $(#[doc = $help:literal])+
        #[key($key:literal, $label:literal $(, $offer:ident)?)]
        $(#[serde($($serde:tt)+)])?
        $visibility:vis $field:ident: $type:ty,
    )+}) => {
        $(#[$meta])*
        pub struct $name {$(
            $(#[doc = $help])+
            #[serde(rename = $key $(, $($serde)+)?)]
            $visibility $field: $type,
        )+}

        impl $crate::model::policy::keys::Entered for $name {
            fn input() -> $crate::model::policy::keys::Input {
                use $crate::model::policy::keys;
                keys::Input::Table(vec![$(keys::Key {
                    name: $key,
                    label: $label,
                    help: concat!($($help),+).trim(),
                    input: <$type as keys::Entered>::input()$(.offering(keys::Offer::$offer))?,
                }),+])
            }
        }
    };
}
pub(crate) use keyed;
