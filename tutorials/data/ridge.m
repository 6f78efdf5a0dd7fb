function mgc = ridge
% A made-up network. Gas from a field is lifted over a ridge to a town and a works.

mgc.units = 'si';
mgc.is_per_unit = 0;
mgc.temperature = 288.15;
mgc.gas_specific_gravity = 0.6;
mgc.specific_heat_capacity_ratio = 1.3;
mgc.sound_speed = 360;

% id p_min p_max p_nominal junction_type status pipeline_name
mgc.junction = [
1  4000000  7000000  5000000  1  1  'field'
2  4000000  7000000  5000000  0  1  'ridge'
3  3000000  7000000  5000000  0  1  'works'
4  1000000  2500000  2000000  0  1  'town'
];

% id fr_junction to_junction diameter length friction_factor p_min p_max status
mgc.pipe = [
1  2  3  0.5  80000  0.011  3000000  7000000  1
];

% id fr_junction to_junction c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max outlet_p_min outlet_p_max status operating_cost directionality
mgc.compressor = [
1  1  2  1  1.3  20000000  0  150  4000000  7000000  4000000  7000000  1  0  1
];

% id fr_junction to_junction reduction_factor_min reduction_factor_max flow_min flow_max status
mgc.regulator = [
1  3  4  0  1  0  150  1
];

% id junction_id injection_min injection_max injection_nominal is_dispatchable status offer_price
mgc.receipt = [
1  1  0  150  60  1  1  0.3
];

% id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status bid_price
mgc.delivery = [
1  4  0  40  40  0  1  0
2  3  0  80  20  1  1  0.5
];
