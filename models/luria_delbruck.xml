<?xml version="1.0" encoding="UTF-8"?>
<!-- Created by libAntimony version v3.3.0 with libSBML version 5.21.2. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model metaid="luria_delbruck" id="luria_delbruck">
    <listOfCompartments>
      <compartment sboTerm="SBO:0000410" id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="Sensitive" compartment="default_compartment" initialAmount="10" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Resistant" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="b" value="1" constant="true"/>
      <parameter id="u" value="1e-07" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="division" reversible="false">
        <listOfReactants>
          <speciesReference species="Sensitive" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Sensitive" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> b </ci>
              <apply>
                <minus/>
                <cn type="integer"> 1 </cn>
                <ci> u </ci>
              </apply>
              <ci> Sensitive </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mutation" reversible="false">
        <listOfReactants>
          <speciesReference species="Sensitive" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Sensitive" stoichiometry="1" constant="true"/>
          <speciesReference species="Resistant" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> b </ci>
              <ci> u </ci>
              <ci> Sensitive </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="growth" reversible="false">
        <listOfReactants>
          <speciesReference species="Resistant" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Resistant" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> b </ci>
              <ci> Resistant </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
