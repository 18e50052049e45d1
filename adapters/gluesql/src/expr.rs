//! Questions about expressions of the forms that GlueSQL lets an index have.

use gluesql_core::ast::{BinaryOperator, ColumnDef};
use gluesql_core::data::SchemaIndex;
use gluesql_core::plan::{ExprPlan, FunctionExprPlan, plan_scalar_expr};

pub(crate) fn without_parentheses(mut expr: &ExprPlan) -> &ExprPlan {
    while let ExprPlan::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

/// Compares encodings, because to `==` the text `v || 1` is the same as `v || 1.0`.
pub(crate) fn is_indexed_by(expr: &ExprPlan, index: &SchemaIndex) -> bool {
    let encode = |expr| postcard::to_stdvec(without_parentheses(expr)).ok();
    let indexed = plan_scalar_expr(index.expr.clone());
    encode(expr).is_some_and(|bytes| Some(bytes) == encode(&indexed))
}

pub(crate) fn names_column(expr: &ExprPlan, column: &str) -> bool {
    match without_parentheses(expr) {
        ExprPlan::Identifier(name) => name == column,
        ExprPlan::UnaryOp { expr, .. } => names_column(expr, column),
        ExprPlan::BinaryOp { left, right, .. } => {
            names_column(left, column) || names_column(right, column)
        }
        ExprPlan::Function(function) => match &**function {
            FunctionExprPlan::Cast { expr, .. } => names_column(expr, column),
            _ => false,
        },
        _ => false,
    }
}

pub(crate) fn names_any(expr: &ExprPlan, columns: &[ColumnDef]) -> bool {
    columns
        .iter()
        .any(|column| names_column(expr, &column.name))
}

/// Whether `expr` takes a member of a map or a list, whose type may differ from row to row.
pub(crate) fn is_untyped(expr: &ExprPlan) -> bool {
    match without_parentheses(expr) {
        ExprPlan::UnaryOp { expr, .. } => is_untyped(expr),
        ExprPlan::BinaryOp { left, op, right } => {
            *op == BinaryOperator::Arrow || is_untyped(left) || is_untyped(right)
        }
        _ => false,
    }
}
