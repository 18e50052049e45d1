//! Chooses the indexes that a query reads.
//!
//! GlueSQL's own pass takes the indexed comparison out of the query. This one leaves `WHERE` whole,
//! so an index only spares the query rows that it would drop, and the storage may always scan instead.

use crate::catalog::is_primary;
use crate::decimal;
use crate::expr::{is_indexed_by, names_any, names_column, without_parentheses};
use crate::hint::{Hint, Operand};
use crate::select::{Select, subqueries};
use gluesql_core::ast::BinaryOperator;
use gluesql_core::data::{Schema, Value};
use gluesql_core::error::Result;
use gluesql_core::executor::evaluate_stateless;
use gluesql_core::plan::{
    ExprPlan, FilterInputPlan, FilterPlan, IndexPredicatePlan, OrderByExprPlan, ProjectInputPlan,
    ProjectPlan, ProjectionPlan, QueryPlan, SelectItemPlan, SourcePlan, StatementPlan,
    TableAccessPlan, TableAliasPlan, TableSourcePlan,
};
use gluesql_core::planner;
use std::collections::HashMap;

type Schemas = HashMap<String, Schema>;

/// Must be the last pass, because GlueSQL's passes do not understand a table's name with a hint.
pub(crate) fn choose_indexes(schemas: &Schemas, query: &mut QueryPlan) -> Result<()> {
    let mut select = Select::of(query);
    let schema = match select.sources.first().map(|source| &**source) {
        Some(SourcePlan::Table(table)) => schemas.get(&table.name),
        _ => None,
    };
    let columns = schema.and_then(|schema| schema.column_defs.as_deref());
    choose_for_first_table(schemas, &mut select)?;
    if let Some(filter) = &mut select.filter {
        decimal::rewrite_equalities(filter, columns.unwrap_or_default());
    }
    for condition in select.join_conditions.into_iter().chain(select.filter) {
        for subquery in subqueries(condition) {
            choose_indexes(schemas, subquery)?;
        }
    }
    Ok(())
}

fn choose_for_first_table(schemas: &Schemas, select: &mut Select<'_>) -> Result<()> {
    let [SourcePlan::Table(table), joined @ ..] = &mut select.sources[..] else {
        return Ok(());
    };
    let is_plain = Hint::detach(&table.name).1.is_none() && !renames_columns(&table.alias);
    let Some(schema) = schemas.get(&table.name).filter(|_| is_plain) else {
        return Ok(());
    };
    match table.access {
        TableAccessPlan::FullScan if !schema.indexes.is_empty() => {}
        TableAccessPlan::PrimaryKey { .. } => return name_primary_key(schema, table),
        _ => return Ok(()),
    }
    let scope = Scope {
        schemas,
        schema,
        joined,
    };
    let mut choice = None;
    // An aggregate takes some values from each group's first row, so the order of rows must stay.
    if let Some(order_by) = select.order_by.as_mut().filter(|_| !select.is_aggregated) {
        choice = scope.take_over_sort(order_by);
    }
    if let (None, Some(filter)) = (&choice, &select.filter) {
        let needs_key_order = select.is_aggregated || select.order_by.is_some();
        choice = scope.narrow(filter, needs_key_order);
    }
    let Some((access, hint)) = choice else {
        return Ok(());
    };
    table.access = access;
    hint.attach(table)
}

fn name_primary_key(schema: &Schema, table: &mut TableSourcePlan) -> Result<()> {
    let mut columns = schema.column_defs.iter().flatten();
    let Some(column) = columns.find(|column| is_primary(column)) else {
        return Ok(());
    };
    let column = column.name.clone();
    Hint::PrimaryKey { column }.attach(table)
}

fn renames_columns(alias: &Option<TableAliasPlan>) -> bool {
    alias.as_ref().is_some_and(|it| !it.columns.is_empty())
}

/// The table after `FROM`, and what is joined to it.
struct Scope<'a, 'plan> {
    schemas: &'a Schemas,
    schema: &'a Schema,
    joined: &'a [&'plan mut SourcePlan],
}

impl Scope<'_, '_> {
    /// Takes over the last key of `ORDER BY`. GlueSQL's stable sort adds those before it.
    fn take_over_sort(
        &self,
        order_by: &mut Vec<OrderByExprPlan>,
    ) -> Option<(TableAccessPlan, Hint)> {
        let last = order_by.last()?;
        let mut indexes = self.schema.indexes.iter();
        let index = indexes.find(|index| is_indexed_by(&last.expr, index))?;
        let operand = self.operand(&last.expr)?;
        let access = TableAccessPlan::Index {
            name: index.name.clone(),
            asc: order_by.pop()?.asc,
            predicate: None,
        };
        Some((access, Hint::Order { operand }))
    }

    /// Uses the first of the conditions joined by `AND` that an index can serve.
    fn narrow(&self, filter: &ExprPlan, needs_key_order: bool) -> Option<(TableAccessPlan, Hint)> {
        let sides = match without_parentheses(filter) {
            ExprPlan::BinaryOp { left, op, right } if *op == BinaryOperator::And => {
                let first = self.narrow(left, needs_key_order);
                return first.or_else(|| self.narrow(right, needs_key_order));
            }
            ExprPlan::BinaryOp { left, right, .. } => vec![left, right],
            ExprPlan::IsNull(expr) | ExprPlan::IsNotNull(expr) => vec![expr],
            _ => return None,
        };
        let (name, predicate) = self.match_index(filter)?;
        // A constant that fails is an error only once there is a row to compare it with.
        Value::try_from(evaluate_stateless(None, &predicate.expr).ok()?).ok()?;
        let index = self.schema.indexes.iter().find(|it| it.name == name)?;
        let expr = sides.into_iter().find(|side| is_indexed_by(side, index))?;
        let hint = Hint::Filter {
            operand: self.operand(expr)?,
            constant: predicate.expr.clone(),
            needs_key_order,
        };
        let access = TableAccessPlan::Index {
            name,
            asc: None,
            predicate: Some(predicate),
        };
        Some((access, hint))
    }

    /// What GlueSQL's pass makes of one condition. Only it knows which functions are deterministic.
    fn match_index(&self, condition: &ExprPlan) -> Option<(String, IndexPredicatePlan)> {
        let input = FilterInputPlan::Source(SourcePlan::Table(TableSourcePlan {
            name: self.schema.table_name.clone(),
            alias: None,
            access: TableAccessPlan::FullScan,
        }));
        let expr = condition.clone();
        let query = StatementPlan::Query(QueryPlan::Project(ProjectPlan {
            input: ProjectInputPlan::Filter(FilterPlan { input, expr }),
            projection: ProjectionPlan::SelectItems(Vec::new()),
        }));
        if let StatementPlan::Query(query) = planner::plan_index(self.schemas, query)
            && let SourcePlan::Table(table) = query.project()?.input.base_source()
            && let TableAccessPlan::Index {
                name, predicate, ..
            } = &table.access
        {
            return Some((name.clone(), predicate.clone()?));
        }
        None
    }

    /// `None` if a name in `expr` may mean a column of a joined source.
    fn operand(&self, expr: &ExprPlan) -> Option<Operand> {
        let mut joined_tables = Vec::new();
        for source in self.joined {
            match &**source {
                SourcePlan::Table(table) if !renames_columns(&table.alias) => {
                    let columns = self.schemas.get(&table.name)?.column_defs.as_deref();
                    if names_any(expr, columns.unwrap_or_default()) {
                        return None;
                    }
                    joined_tables.push(table.name.clone());
                }
                SourcePlan::Derived(derived)
                    if derived.alias.columns.is_empty() && !may_name(expr, &derived.query) => {}
                _ => return None,
            }
        }
        Some(Operand {
            expr: without_parentheses(expr).clone(),
            joined_tables,
        })
    }
}

/// Whether `expr` may name a column of the result of `query`.
fn may_name(expr: &ExprPlan, query: &QueryPlan) -> bool {
    let projection = query.project().map(|project| &project.projection);
    let Some(ProjectionPlan::SelectItems(items)) = projection else {
        return true;
    };
    items.iter().any(|item| match item {
        SelectItemPlan::Expr { label, .. } => names_column(expr, label),
        SelectItemPlan::QualifiedWildcard(_) | SelectItemPlan::Wildcard => true,
    })
}
