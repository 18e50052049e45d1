//! Lets `WHERE price = 9.99` find a decimal, with an index or without.
//!
//! GlueSQL's `=` finds no decimal equal to a literal, though its `<=` and `>=` compare the two rightly.

use crate::expr::without_parentheses;
use gluesql_core::ast::{BinaryOperator, ColumnDef, DataType, Literal};
use gluesql_core::plan::{ExprPlan, FunctionExprPlan};

/// Turns each such equality among the conditions joined by `AND` into `>=` and `<=`. Beside a literal
/// number, that means the same for every other type.
pub(crate) fn rewrite_equalities(filter: &mut ExprPlan, columns: &[ColumnDef]) {
    let is_affected = |value: &ExprPlan, literal: &ExprPlan| {
        may_be_decimal(value, columns) && is_literal_number(literal)
    };
    match filter {
        ExprPlan::Nested(inner) => rewrite_equalities(inner, columns),
        ExprPlan::BinaryOp { left, op, right } if *op == BinaryOperator::And => {
            rewrite_equalities(left, columns);
            rewrite_equalities(right, columns);
        }
        ExprPlan::BinaryOp { left, op, right }
            if *op == BinaryOperator::Eq
                && (is_affected(left, right) || is_affected(right, left)) =>
        {
            let compare = |op| {
                let (left, right) = (left.clone(), right.clone());
                Box::new(ExprPlan::BinaryOp { left, op, right })
            };
            *filter = ExprPlan::BinaryOp {
                left: compare(BinaryOperator::GtEq),
                op: BinaryOperator::And,
                right: compare(BinaryOperator::LtEq),
            };
        }
        _ => {}
    }
}

fn may_be_decimal(expr: &ExprPlan, columns: &[ColumnDef]) -> bool {
    match without_parentheses(expr) {
        ExprPlan::Identifier(name) => columns
            .iter()
            .any(|column| column.name == *name && column.data_type == DataType::Decimal),
        ExprPlan::UnaryOp { expr, .. } => may_be_decimal(expr, columns),
        ExprPlan::BinaryOp { left, right, .. } => {
            may_be_decimal(left, columns) || may_be_decimal(right, columns)
        }
        ExprPlan::Function(function) => match &**function {
            FunctionExprPlan::Cast { data_type, .. } => *data_type == DataType::Decimal,
            _ => false,
        },
        _ => false,
    }
}

fn is_literal_number(expr: &ExprPlan) -> bool {
    match without_parentheses(expr) {
        ExprPlan::Literal(Literal::Number(_)) => true,
        ExprPlan::UnaryOp { expr, .. } => is_literal_number(expr),
        ExprPlan::BinaryOp { left, right, .. } => {
            is_literal_number(left) && is_literal_number(right)
        }
        _ => false,
    }
}
