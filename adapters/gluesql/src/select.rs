//! Finds the clauses of a `SELECT` in GlueSQL's tree of plans.

use gluesql_core::plan::{
    AggregationInputPlan, AggregationPlan, DistinctInputPlan, DistinctPlan, ExprPlan,
    FilterInputPlan, FilterPlan, FunctionExprPlan, HashJoinInputPlan, HashJoinPlan,
    InnerJoinInputPlan, InnerJoinPlan, JoinConditionInputPlan, JoinConditionPlan,
    LeftOuterJoinInputPlan, LeftOuterJoinPlan, LimitInputPlan, NestedLoopJoinInputPlan,
    NestedLoopJoinPlan, OffsetInputPlan, OffsetPlan, OrderByExprPlan, ProjectInputPlan,
    ProjectPlan, QueryPlan, SelectOrderByPlan, SourcePlan,
};

#[derive(Default)]
pub(crate) struct Select<'a> {
    /// The one after `FROM`, and then those joined to it. `VALUES` has none.
    pub(crate) sources: Vec<&'a mut SourcePlan>,
    pub(crate) join_conditions: Vec<&'a mut ExprPlan>,
    pub(crate) filter: Option<&'a mut ExprPlan>,
    pub(crate) is_aggregated: bool,
    pub(crate) order_by: Option<&'a mut Vec<OrderByExprPlan>>,
}

impl<'a> Select<'a> {
    pub(crate) fn of(query: &'a mut QueryPlan) -> Self {
        let mut select = Self::default();
        match query {
            QueryPlan::Project(plan) => select.project(plan),
            QueryPlan::SelectOrderBy(plan) => select.order_by(plan),
            QueryPlan::Distinct(plan) => select.distinct(plan),
            QueryPlan::Offset(plan) => select.offset(plan),
            QueryPlan::Limit(plan) => select.limit(&mut plan.input),
            QueryPlan::Values(_) | QueryPlan::ValuesOrderBy(_) => {}
        }
        select
    }

    fn limit(&mut self, input: &'a mut LimitInputPlan) {
        match input {
            LimitInputPlan::Project(plan) => self.project(plan),
            LimitInputPlan::SelectOrderBy(plan) => self.order_by(plan),
            LimitInputPlan::Distinct(plan) => self.distinct(plan),
            LimitInputPlan::Offset(plan) => self.offset(plan),
            LimitInputPlan::Values(_) | LimitInputPlan::ValuesOrderBy(_) => {}
        }
    }

    fn offset(&mut self, plan: &'a mut OffsetPlan) {
        match &mut plan.input {
            OffsetInputPlan::Project(plan) => self.project(plan),
            OffsetInputPlan::SelectOrderBy(plan) => self.order_by(plan),
            OffsetInputPlan::Distinct(plan) => self.distinct(plan),
            OffsetInputPlan::Values(_) | OffsetInputPlan::ValuesOrderBy(_) => {}
        }
    }

    fn distinct(&mut self, plan: &'a mut DistinctPlan) {
        match &mut plan.input {
            DistinctInputPlan::Project(plan) => self.project(plan),
            DistinctInputPlan::SelectOrderBy(plan) => self.order_by(plan),
        }
    }

    fn order_by(&mut self, plan: &'a mut SelectOrderByPlan) {
        self.order_by = Some(&mut plan.exprs);
        self.project(&mut plan.input);
    }

    fn project(&mut self, plan: &'a mut ProjectPlan) {
        match &mut plan.input {
            ProjectInputPlan::Source(source) => self.sources.push(source),
            ProjectInputPlan::InnerJoin(plan) => self.inner_join(plan),
            ProjectInputPlan::LeftOuterJoin(plan) => self.outer_join(plan),
            ProjectInputPlan::Filter(plan) => self.filter(plan),
            ProjectInputPlan::Aggregation(plan) => self.aggregation(plan),
            ProjectInputPlan::Having(plan) => self.aggregation(&mut plan.input),
        }
    }

    fn aggregation(&mut self, plan: &'a mut AggregationPlan) {
        self.is_aggregated = true;
        match &mut plan.input {
            AggregationInputPlan::Source(source) => self.sources.push(source),
            AggregationInputPlan::InnerJoin(plan) => self.inner_join(plan),
            AggregationInputPlan::LeftOuterJoin(plan) => self.outer_join(plan),
            AggregationInputPlan::Filter(plan) => self.filter(plan),
        }
    }

    fn filter(&mut self, plan: &'a mut FilterPlan) {
        self.filter = Some(&mut plan.expr);
        match &mut plan.input {
            FilterInputPlan::Source(source) => self.sources.push(source),
            FilterInputPlan::InnerJoin(plan) => self.inner_join(plan),
            FilterInputPlan::LeftOuterJoin(plan) => self.outer_join(plan),
        }
    }

    fn inner_join(&mut self, plan: &'a mut InnerJoinPlan) {
        match &mut plan.input {
            InnerJoinInputPlan::NestedLoop(plan) => self.nested_loop(plan),
            InnerJoinInputPlan::Hash(plan) => self.hash_join(plan),
            InnerJoinInputPlan::Condition(plan) => self.join_condition(plan),
        }
    }

    fn outer_join(&mut self, plan: &'a mut LeftOuterJoinPlan) {
        match &mut plan.input {
            LeftOuterJoinInputPlan::NestedLoop(plan) => self.nested_loop(plan),
            LeftOuterJoinInputPlan::Hash(plan) => self.hash_join(plan),
            LeftOuterJoinInputPlan::Condition(plan) => self.join_condition(plan),
        }
    }

    fn join_condition(&mut self, plan: &'a mut JoinConditionPlan) {
        self.join_conditions.push(&mut plan.expr);
        match &mut plan.input {
            JoinConditionInputPlan::NestedLoop(plan) => self.nested_loop(plan),
            JoinConditionInputPlan::Hash(plan) => self.hash_join(plan),
        }
    }

    fn nested_loop(&mut self, plan: &'a mut NestedLoopJoinPlan) {
        match &mut plan.input {
            NestedLoopJoinInputPlan::Source(source) => self.sources.push(source),
            NestedLoopJoinInputPlan::InnerJoin(plan) => self.inner_join(plan),
            NestedLoopJoinInputPlan::LeftOuterJoin(plan) => self.outer_join(plan),
        }
        self.sources.push(&mut plan.right);
    }

    fn hash_join(&mut self, plan: &'a mut HashJoinPlan) {
        match &mut plan.input {
            HashJoinInputPlan::Source(source) => self.sources.push(source),
            HashJoinInputPlan::InnerJoin(plan) => self.inner_join(plan),
            HashJoinInputPlan::LeftOuterJoin(plan) => self.outer_join(plan),
        }
        self.sources.push(&mut plan.right);
        let keys = [&mut plan.input_key, &mut plan.right_key];
        self.join_conditions.extend(keys);
        self.join_conditions.extend(&mut plan.right_filter);
    }
}

/// The subqueries of a condition, in the places where GlueSQL's own planner looks for them.
pub(crate) fn subqueries(condition: &mut ExprPlan) -> Vec<&mut QueryPlan> {
    let (mut found, mut pending) = (Vec::new(), vec![condition]);
    while let Some(expr) = pending.pop() {
        match expr {
            ExprPlan::Subquery(subquery) | ExprPlan::Exists { subquery, .. } => {
                found.push(&mut **subquery);
            }
            ExprPlan::InSubquery { expr, subquery, .. } => {
                found.push(&mut **subquery);
                pending.push(expr);
            }
            other => pending.extend(operands(other)),
        }
    }
    found
}

fn operands(expr: &mut ExprPlan) -> Vec<&mut ExprPlan> {
    use ExprPlan::*;
    match expr {
        IsNull(expr) | IsNotNull(expr) | Nested(expr) => vec![expr],
        UnaryOp { expr, .. } | Interval { expr, .. } => vec![expr],
        BinaryOp { left, right, .. } => vec![left, right],
        Like { expr, pattern, .. } | ILike { expr, pattern, .. } => vec![expr, pattern],
        Regex { expr, pattern, .. } => vec![expr, pattern],
        Between {
            expr, low, high, ..
        } => vec![expr, low, high],
        InList { expr, list, .. } => list.iter_mut().chain([&mut **expr]).collect(),
        ArrayIndex { obj, indexes } => indexes.iter_mut().chain([&mut **obj]).collect(),
        Array { elem } => elem.iter_mut().collect(),
        Case {
            operand,
            when_then,
            else_result,
        } => {
            let arms = when_then.iter_mut().flat_map(|(when, then)| [when, then]);
            let rest = operand.as_deref_mut().into_iter();
            arms.chain(rest).chain(else_result.as_deref_mut()).collect()
        }
        Function(function) => match &mut **function {
            FunctionExprPlan::Cast { expr, .. } | FunctionExprPlan::Extract { expr, .. } => {
                vec![expr]
            }
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}
